import {
  type ApplicationConfig,
  type ExternalContextCreator,
  ModuleRef,
  type ModulesContainer,
} from '@nestjs/core';
import { AuditConfigError } from '../../event/errors.js';
import { exceptionInternals } from './exception-watch.js';
import { guardInternals } from './guard-refusals.js';
import { metadataInternals } from './handler-metadata.js';
import { handlerInternals } from './host-handlers.js';
import { adapterHostInternals } from './adapter-host.js';
import version from './nest-version.cjs';

/** Parts of Nest that are not public API, by name, and whether the installed Nest has each. */
export type Internals = Record<string, boolean>;

function applicationInternals(application: ApplicationConfig, modules: ModulesContainer): Internals {
  const all = [...modules.values()];
  const interceptors = application.getGlobalInterceptors?.();
  return {
    'ApplicationConfig.getGlobalPrefix()': typeof application.getGlobalPrefix?.() === 'string',
    // The list is reordered in place, so a copy would not do.
    "ApplicationConfig's own list of global interceptors":
      Array.isArray(interceptors) && interceptors === application.getGlobalInterceptors(),
    'Module.distance': all.every((module) => typeof module.distance === 'number'),
    'Module.providers': all.every((module) => module.providers instanceof Map),
    'Module.getProviderByKey()': all.every((module) => module.getProviderByKey?.(ModuleRef) !== undefined),
  };
}

/** Stops start-up if Nest lacks something that this folder relies on, rather than lose events in silence later. */
export function checkNestInternals(
  application: ApplicationConfig,
  modules: ModulesContainer,
  creator: ExternalContextCreator,
): void {
  const internals: Internals = {
    ...adapterHostInternals(),
    ...applicationInternals(application, modules),
    ...handlerInternals(application, modules),
    ...metadataInternals(),
    ...guardInternals(creator),
    ...exceptionInternals(),
  };
  requireInternals(internals);
}

export function requireInternals(internals: Internals, owner = ''): void {
  const missing = Object.keys(internals).filter((name) => !internals[name]);
  if (missing.length === 0) return;
  throw new AuditConfigError([
    `${owner}@nestjs/core ${version.nestVersion()} lacks ${missing.join(', ')}, which nestjs-annal relies on. ` +
      'Upgrade nestjs-annal, or go back to the Nest that you had',
  ]);
}
