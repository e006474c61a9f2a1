// What modules there are, with their settings, and their commands.
import { UserError } from '../../base/errors.js';
import { MONITOR_SETTINGS } from '../../cluster/monitor-settings.js';
import { SERVER_SETTINGS } from '../../cluster/server-settings.js';
import { GLOBAL_SETTINGS } from '../../config/global-settings.js';
import { usedSettings } from '../../config/resolve.js';
import type { Declarations } from '../../config/settings.js';
import { productVersion } from '../../config/package.js';
import { LISTENER_SETTINGS } from '../../router/listener-settings.js';
import type { ModuleCommand } from '../../router/module.js';
import { FILTERS, loadRouter, ROUTERS } from '../../router/registry.js';
import type { Runtime } from '../../router/runtime.js';
import { SERVICE_SETTINGS } from '../../router/service-settings.js';
import { decode, found, route, type Call, type Route } from '../http.js';
import { many, one, resource, type Resource } from '../json-api.js';

interface Module {
  name: string;
  type: string;
  description: string;
  settings: Declarations;
  commands?: readonly ModuleCommand[];
  /** The router whose services its commands act on. */
  router?: string;
}

const BUILT_IN: Module[] = [
  { name: 'maxscale', type: 'maxscale', description: 'The process as a whole', settings: GLOBAL_SETTINGS },
  { name: 'servers', type: 'servers', description: 'A MariaDB server', settings: SERVER_SETTINGS },
  { name: 'listeners', type: 'listeners', description: 'A port or socket of a service', settings: LISTENER_SETTINGS },
  {
    name: 'mariadbmon',
    type: 'Monitor',
    description: 'Finds the primary and its replicas',
    settings: MONITOR_SETTINGS,
  },
];

async function loadModules(): Promise<Module[]> {
  const routers = await Promise.all(Object.keys(ROUTERS).map(loadRouter));
  const filters = await Promise.all(Object.values(FILTERS).map(async (load) => (await load()).default));
  return [
    ...BUILT_IN,
    ...routers.flatMap(({ name, description, settings, commands = [] }): Module[] => [
      {
        ...{ name, description, type: 'Router', router: name, settings: { ...SERVICE_SETTINGS, ...settings } },
        commands: commands.filter(({ module }) => module === undefined),
      },
      ...[...new Set(commands.flatMap(({ module }) => module ?? []))].map((protocol) => ({
        ...{ name: protocol, description: `The protocol of ${name}`, type: 'Protocol', router: name, settings: {} },
        commands: commands.filter(({ module }) => module === protocol),
      })),
    ]),
    ...filters.map(({ name, description, settings }) => ({ name, description, settings, type: 'Filter' })),
  ];
}

export function moduleRoutes(runtime: Runtime): Route[] {
  const chosen = async ({ params: { name } }: Call): Promise<Module> =>
    found(
      (await loadModules()).find((module) => module.name === name.toLowerCase()),
      'module',
      name,
    );

  // No message repeats an argument: one out of place may be a password.
  const callCommand = async (call: Call): Promise<object | undefined> => {
    const { name, commands, router } = await chosen(call);
    const command = found(
      commands?.find((item) => item.name === call.params.command),
      `${name} command`,
      call.params.command,
    );
    const [serviceName, ...args] = call.rawQuery === '' ? [] : call.rawQuery.split('&').map(decode);
    const words = command.parameters.map((parameter) => (parameter.optional ? `[${parameter.name}]` : parameter.name));
    if (serviceName === undefined || args.length < requiredCount(command) || args.length > words.length)
      throw new UserError(
        `Usage: call command ${[name, command.name, ...['service', ...words].map((word) => word.toUpperCase())].join(' ')}`,
      );
    const services = [...runtime.services.values()].filter(({ module }) => module.name === router);
    const service = services.find((candidate) => candidate.name === serviceName);
    if (service === undefined)
      throw new UserError(
        `The first argument must be a service with router=${router}: ${services.map((item) => item.name).join(', ') || 'there is none'}.`,
      );
    const meta = await command.run(service, args);
    return meta === undefined
      ? undefined
      : { links: { self: `${call.base}/maxscale/modules/${name}/${command.name}/` }, meta };
  };

  return [
    route('GET /v1/maxscale/modules', async (call) =>
      many(call, 'maxscale/modules', await loadModules(), (module) => describeModule(call.base, module)),
    ),
    route('GET /v1/maxscale/modules/:name', async (call) => one(describeModule(call.base, await chosen(call)))),
    route('POST /v1/maxscale/modules/:name/:command', callCommand),
  ];
}

function requiredCount({ parameters }: ModuleCommand): number {
  return parameters.filter(({ optional }) => !optional).length;
}

function describeModule(base: string, { name, type, description, settings, commands = [] }: Module): Resource {
  return resource(base, 'maxscale/modules', name, {
    module_type: type,
    version: productVersion(),
    description,
    parameters: usedSettings(settings).map(([key, setting]) => ({
      name: key,
      type: setting.type,
      default_value: setting.default,
      enum_values: setting.choices,
      mandatory: setting.required ?? false,
      modifiable: setting.dynamic ?? false,
    })),
    commands: commands.map((command) => ({
      id: command.name,
      type: 'module_command',
      links: { self: `${base}/maxscale/modules/${name}/${command.name}/` },
      attributes: {
        description: command.description,
        method: 'POST',
        arg_min: 1 + requiredCount(command),
        arg_max: 1 + command.parameters.length,
        parameters: [
          { type: 'SERVICE', description: 'service', required: true },
          ...command.parameters.map((item) => ({ type: 'STRING', description: item.name, required: !item.optional })),
        ],
      },
    })),
  });
}
