import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Command } from '#src/mysql/protocol';
import { Request } from '#src/proxy/request';
import { History } from '#src/proxy/split/history';

function keptOf(...statements) {
  const history = new History();
  for (const request of statements.map((sql) => Request.of(Command.QUERY, sql)))
    history.add(request, request.traits.repeatable);
  return history.entries.map(({ request }) => request.sql);
}

test("a pool's endless settings take no room", () => {
  const cycle = ['SET autocommit=0', 'USE a', 'SET NAMES utf8', 'SET autocommit=1', 'USE b', 'SET @n = 1'];
  assert.deepEqual(keptOf(...Array(100).fill(cycle).flat()), [
    'SET NAMES utf8',
    'SET autocommit=1',
    'USE b',
    'SET @n = 1',
  ]);
});

test('an overwritten value stays while another was made from it', () => {
  const statements = ['SET @a = 1', 'SET @b = @a', 'SET @a = 2', 'SET @a = @a + 1'];
  assert.deepEqual(keptOf(...statements), statements);
  assert.deepEqual(keptOf(...statements, 'SET @b = 0', 'SET @a = 0', 'SET @a = 9'), ['SET @b = 0', 'SET @a = 9']);
});

test('a database or charset stays while something was read under it', () => {
  const statements = [
    'USE a',
    "PREPARE s FROM 'SELECT 1'",
    'USE b',
    'SET NAMES latin1',
    "SET @t = 'é'",
    'SET NAMES utf8',
  ];
  assert.deepEqual(keptOf(...statements), statements);
});
