// Registers `router=echo`, the least that a router can be, so that the runtime can be tested without a database.
import { UserError } from '#src/base/errors';
import * as setting from '#src/config/settings';
import { ROUTERS } from '#src/router/registry';

/** Every start and stop, in order. */
export const events = [];

const module = {
  name: 'echo',
  description: 'Sends back what it is sent',
  protocol: 'cdc',
  settings: {
    source: setting.reference(['service']),
    folder: setting.path(),
    greeting: setting.string({ default: '', dynamic: true }),
    match: setting.regex({ optionsFrom: 'options', dynamic: true }),
    options: setting.regexOptions('case'),
    fails: setting.boolean({ default: false }),
  },
  commands: [{ name: 'say', description: 'Repeats', parameters: [{ name: 'word' }], run: async (_service, args) => args }],
  create: (context) => ({
    context,
    changes: [],
    async start() {
      if (context.settings.folder) await context.lockFolder(context.settings.folder);
      if (context.settings.fails) throw new UserError('It was told to fail.');
      events.push(`start ${context.name}`);
    },
    stop: async () => void events.push(`stop ${context.name}`),
    async accept(socket, { tls }) {
      const stream = tls ? await tls.upgrade(socket).catch(() => undefined) : socket;
      stream?.on('data', (data) => stream.write(context.settings.greeting + data));
    },
    status: () => ({ rows: 7, lagSeconds: 0 }),
    settingsChanged(names) {
      this.changes.push(...names);
    },
  }),
};

ROUTERS.echo = async () => ({ default: module });

export const echoService = (name, more = '') => `[${name}]\ntype=service\nrouter=echo\n${more}\n`;
export const listenerOf = (service, port, more = '') =>
  `[${service}-listener]\ntype=listener\nservice=${service}\naddress=127.0.0.1\nport=${port}\n${more}\n`;
