import { Option, type Command } from 'commander';
import { UserError } from '../base/errors.js';
import { callApi, type ClientOptions } from './ctl-client.js';
import { COMMAND_COLUMNS, formatList, formatOne, PROCESS_VIEWS, valueOf, VIEWS, type Item } from './ctl-output.js';

interface Options extends ClientOptions {
  tsv?: boolean;
  json?: boolean;
  quiet?: boolean;
}

/** A method, a path below `/v1/`, and the body's `data`. */
type Change = [method: string, path: string, data?: object];

const part = encodeURIComponent;
const forced = ({ force }: { force?: boolean }): string => (force ? 'force=yes' : '');
const related = (type: string, ids: string[]): object => ({ data: ids.map((id) => ({ id, type })) });

export default function define(command: Command): void {
  command
    .description("Inspects and controls a running Tailrace through its REST API, in maxctrl's words.")
    .enablePositionalOptions(false)
    .helpOption('--help', 'display help for command')
    .configureHelp({ showGlobalOptions: true })
    .option('-h, --hosts <host:port>', 'address of the REST API', '127.0.0.1:8989')
    .addOption(new Option('-u, --user <name>', 'user of the REST API').default('admin').env('TAILRACE_USER'))
    .addOption(new Option('-p, --password <password>', 'its password').default('mariadb').env('TAILRACE_PASSWORD'))
    .option('-t, --timeout <duration>', 'how long to wait for an answer', '30s')
    .option('-s, --secure', 'use TLS')
    .option('--tls-ca-cert <file>', "the authority of the server's certificate")
    .option('--tls-cert <file>', 'a client certificate')
    .option('--tls-key <file>', 'its key')
    .option('-n, --tls-verify-server-cert <boolean>', "check the server's certificate", 'true')
    .addOption(new Option('--tsv', 'print tab-separated values').conflicts('json'))
    .option('--json', "print the REST API's JSON")
    .option('-q, --quiet', 'print nothing on success');
  const ctl = new Ctl(command);
  defineList(ctl);
  defineShow(ctl);
  defineStates(ctl);
  defineAlter(ctl);
  defineCreateAndDestroy(ctl);
  defineLinks(ctl);
  defineCalls(ctl);
}

class Ctl {
  constructor(private readonly root: Command) {}

  private get options(): Options {
    return this.root.opts();
  }

  verb(name: string, description: string): Command {
    return this.root.command(name).description(description);
  }

  async get<T = Item>(path: string): Promise<T> {
    return ((await callApi(this.options, 'GET', path)) as { data: T }).data;
  }

  /** Prints the last reply's result if there is one, and otherwise OK. */
  async change(...changes: Change[]): Promise<void> {
    let reply: unknown;
    for (const [method, path, data] of changes) reply = await callApi(this.options, method, path, data && { data });
    if (reply !== undefined) this.print(`${JSON.stringify((reply as { meta: unknown }).meta, undefined, 2)}\n`);
    else this.print(this.options.json ? '{}\n' : 'OK\n');
  }

  async list(items: Item[], columns: Record<string, string>): Promise<void> {
    const { json, tsv = false } = this.options;
    this.print(json ? `${JSON.stringify(items, undefined, 2)}\n` : await formatList(items, columns, tsv));
  }

  async show(path: string, columns: Record<string, string>): Promise<void> {
    const { json, tsv = false } = this.options;
    const data = await this.get<Item | Item[]>(path);
    if (json) return this.print(`${JSON.stringify(data, undefined, 2)}\n`);
    for (const item of [data].flat()) this.print(await formatOne(item, columns, tsv));
  }

  private print(text: string): void {
    if (!this.options.quiet) process.stdout.write(text);
  }
}

function defineList(ctl: Ctl): void {
  const list = ctl.verb('list', 'list objects, one a line');
  for (const [kind, view] of Object.entries(VIEWS)) {
    const command = list.command(`${kind}s`).description(`list the ${kind}s`);
    if (kind === 'listener') command.argument('[service]', 'only those of this service');
    command.action(async () => {
      const [service] = command.args;
      const items = await ctl.get<Item[]>(service ? `services/${part(service)}/listeners` : view.path);
      const hasCommands = (item: Item): boolean => (valueOf(item, 'commands') as unknown[]).length > 0;
      await ctl.list(kind === 'command' ? items.filter(hasCommands) : items, view.list);
    });
  }
}

function defineShow(ctl: Ctl): void {
  const show = ctl.verb('show', 'show objects in detail');
  for (const [kind, view] of Object.entries(VIEWS).filter(([, { show: more }]) => more)) {
    const columns = { ...view.list, ...view.show };
    show
      .command(`${kind} <name>`)
      .description(`show one ${kind}`)
      .action((name: string) => ctl.show(`${view.path}/${part(name)}`, columns));
    show
      .command(`${kind}s`)
      .description(`show every ${kind}`)
      .action(() => ctl.show(view.path, columns));
  }
  for (const [name, view] of Object.entries(PROCESS_VIEWS))
    show
      .command(name)
      .description(`show the process's ${name === 'logging' ? 'log ' : ''}settings`)
      .action(() => ctl.show(view.path, view.list));
  show
    .command('commands <module>')
    .description("show a module's commands")
    .action(async (module: string) => {
      await ctl.list(valueOf(await ctl.get(`maxscale/modules/${part(module)}`), 'commands') as Item[], COMMAND_COLUMNS);
    });
}

function defineStates(ctl: Ctl): void {
  for (const verb of ['set', 'clear']) {
    const server = ctl
      .verb(verb, `${verb} a server's state`)
      .command('server <name> <state...>')
      .description('maintenance or drain; with no monitor also master, slave or running')
      .action((name: string, states: string[], options: object) =>
        ctl.change(
          ...states.map((state): Change => [
            'PUT',
            `servers/${part(name)}/${verb}?state=${part(state)}&${forced(options)}`,
          ]),
        ),
      );
    if (verb === 'set') server.option('--force', 'with maintenance, close the sessions that use it');
  }
  for (const verb of ['stop', 'start']) {
    const parent = ctl.verb(verb, `${verb} a service, a listener or a monitor`);
    const turn = (kind: string, name: string, options: object): Change => [
      'PUT',
      `${kind}s/${part(name)}/${verb}?${forced(options)}`,
    ];
    const commands = ['service', 'listener', 'monitor'].map((kind) =>
      parent
        .command(`${kind} <name>`)
        .description(`${verb} a ${kind}`)
        .action((name: string, options: object) => ctl.change(turn(kind, name, options))),
    );
    const all = parent
      .command('services')
      .description(`${verb} every service`)
      .action(async (options: object) => {
        const services = await ctl.get<Item[]>('services');
        await ctl.change(...services.map(({ id }) => turn('service', id, options)));
      });
    if (verb === 'stop')
      for (const command of [...commands.slice(0, 2), all]) command.option('--force', 'close its sessions too');
  }
}

/** From `key=value` words, or from pairs of words. */
function parameters(words: string[]): Record<string, string> {
  const hasSigns = words.every((word) => word.includes('='));
  if (!hasSigns && words.length % 2 !== 0) throw new UserError('Write each setting as name=value.');
  const pairs = hasSigns
    ? words.map((word) => [word.slice(0, word.indexOf('=')), word.slice(word.indexOf('=') + 1)])
    : words.flatMap((word, at) => (at % 2 === 0 ? [[word, words[at + 1]]] : []));
  return Object.fromEntries(pairs) as Record<string, string>;
}

function defineAlter(ctl: Ctl): void {
  const alter = ctl.verb('alter', 'change dynamic settings');
  const patch = (path: string, words: string[]): Promise<void> =>
    ctl.change(['PATCH', path, { attributes: { parameters: parameters(words) } }]);
  for (const kind of ['server', 'service', 'monitor', 'filter']) {
    alter
      .command(`${kind} <name> <setting=value...>`)
      .description(`change settings of a ${kind}`)
      .action((name: string, words: string[]) => patch(`${kind}s/${part(name)}`, words));
  }
  for (const [name, { path }] of Object.entries(PROCESS_VIEWS))
    alter
      .command(`${name} <setting=value...>`)
      .description('change settings of the process')
      .action((words: string[]) => patch(path, words));
  alter
    .command('user <name> <password>')
    .description("change a user's password")
    .action((name: string, password: string) =>
      ctl.change(['PATCH', `users/inet/${part(name)}`, { attributes: { password } }]),
    );
}

function defineCreateAndDestroy(ctl: Ctl): void {
  const create = ctl.verb('create', 'create a server or a user');
  create
    .command('server <name> <setting...>')
    .description('create a server from HOST PORT or SOCKET, and name=value settings')
    .option('--services <name...>', 'link it to these services', [])
    .option('--monitors <name...>', 'link it to this monitor', [])
    .action((id: string, words: string[], { services, monitors }: Record<string, string[]>) => {
      const place = words[0].startsWith('/') ? ['socket'] : ['address', 'port'];
      const named = words.map((word, at) => (word.includes('=') || at >= place.length ? word : `${place[at]}=${word}`));
      const relationships = { services: related('services', services), monitors: related('monitors', monitors) };
      return ctl.change([
        'POST',
        'servers',
        { id, type: 'servers', attributes: { parameters: parameters(named) }, relationships },
      ]);
    });
  create
    .command('user <name> <password>')
    .description('create a user of the REST API')
    .addOption(new Option('--type <type>', 'basic is read-only').choices(['admin', 'basic']).default('basic'))
    .action((id: string, password: string, { type }: { type: string }) =>
      ctl.change(['POST', 'users/inet', { id, type: 'inet', attributes: { password, account: type } }]),
    );

  const destroy = ctl.verb('destroy', 'remove a server or a user, or close sessions');
  destroy
    .command('server <name>')
    .description('remove a server')
    .option('--force', 'unlink it first')
    .action((name: string, options: object) => ctl.change(['DELETE', `servers/${part(name)}?${forced(options)}`]));
  destroy
    .command('user <name>')
    .description('remove a user')
    .action((name: string) => ctl.change(['DELETE', `users/inet/${part(name)}`]));
  destroy
    .command('session <id...>')
    .description('close sessions')
    .action((ids: string[]) => ctl.change(...ids.map((id): Change => ['DELETE', `sessions/${part(id)}`])));
}

function defineLinks(ctl: Ctl): void {
  for (const verb of ['link', 'unlink']) {
    const parent = ctl.verb(verb, `${verb} servers and a service or a monitor`);
    for (const kind of ['service', 'monitor']) {
      parent
        .command(`${kind} <name> <target...>`)
        .description(`${verb} servers${kind === 'service' ? ', or a monitor' : ''}`)
        .action(async (name: string, targets: string[]) => {
          const path = `${kind}s/${part(name)}`;
          const [item, monitors] = await Promise.all([ctl.get(path), ctl.get<Item[]>('monitors')]);
          const present = ['@servers', '@monitors'].flatMap((type) => (valueOf(item, type) ?? []) as string[]);
          const stranger = verb === 'unlink' && targets.find((target) => !present.includes(target));
          if (stranger) throw new UserError(`'${stranger}' is not linked to ${name}.`);
          const next =
            verb === 'link' ? [...new Set([...present, ...targets])] : present.filter((id) => !targets.includes(id));
          const isMonitor = (id: string): boolean => monitors.some((monitor) => monitor.id === id);
          const relationships = {
            servers: related(
              'servers',
              next.filter((id) => !isMonitor(id)),
            ),
            monitors: related('monitors', next.filter(isMonitor)),
          };
          await ctl.change(['PATCH', path, { relationships }]);
        });
    }
  }
}

function defineCalls(ctl: Ctl): void {
  ctl
    .verb('rotate', 'reopen log files')
    .command('logs')
    .description("reopen the log file and the filters' files")
    .action(() => ctl.change(['POST', 'maxscale/logs/flush']));
  ctl
    .verb('call', 'call a command of a module')
    .command('command <module> <command> [argument...]')
    .description("call a command; 'list commands' shows them")
    .action((module: string, name: string, args: string[]) =>
      ctl.change(['POST', `maxscale/modules/${part(module)}/${part(name)}?${args.map(part).join('&')}`]),
    );
}
