import 'reflect-metadata';
import type { AddressInfo } from 'node:net';
import { Logger, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter, type NestExpressApplication } from '@nestjs/platform-express';
import { TerminusModule } from '@nestjs/terminus';
import { AuditModule } from '../audit.module.js';
import { readConfig, readMountPath } from '../config/audit-config.js';
import { Variables } from '../config/variables.js';
import { AuditConfigError, messageOf } from '../event/errors.js';
import { AuditApiKeysController } from '../features/api-keys/api-keys.controller.js';
import { SERVES_API_KEYS } from '../features/api-keys/index.js';
import { mountAt } from '../nest/audit-controller.js';
import { AuditExceptionFilter } from '../nest/audit-exception.filter.js';
import { serveApiDocs } from './api-docs.js';
import { CredentialsGuard } from './credentials.guard.js';
import { greet, welcome } from './first-start.js';
import { HealthController } from './health.controller.js';
import { HomeController } from './home.controller.js';
import { MetricsController } from './metrics.controller.js';
import { oidcProvider, offerSignIn } from './oidc/oidc-wiring.js';
import { OidcController } from './oidc/oidc.controller.js';
import { securityHeaders } from './security-headers.js';
import { readServerConfig, SERVER_CONFIG, type ServerConfig } from './server-config.js';
import { ServiceLogger } from './service-logger.js';
import { shutDown } from './shutdown.js';
import { SignInLimiter } from './sign-in-limiter.js';

@Module({})
class ServiceModule {}

async function createApp(config: ServerConfig, mount: string): Promise<NestExpressApplication> {
  const root = {
    module: ServiceModule,
    global: true,
    imports: [AuditModule.forRoot({ guards: [CredentialsGuard] }), TerminusModule],
    // Nest routes the root module first, so `/:id` does not take these for an event.
    controllers: [
      mountAt('', HomeController),
      HealthController,
      MetricsController,
      mountAt(mount, AuditApiKeysController),
      ...(config.oidc ? [mountAt(`${mount}/oidc`, OidcController)] : []),
    ],
    providers: [
      CredentialsGuard,
      oidcProvider(config, mount),
      { provide: SignInLimiter, useValue: new SignInLimiter(config.failedSignInsPerMinute) },
      { provide: SERVER_CONFIG, useValue: config },
      { provide: SERVES_API_KEYS, useValue: true },
    ],
    exports: [SERVES_API_KEYS],
  };
  const options = { bodyParser: false, abortOnError: false, logger: new ServiceLogger() };
  const adapter = new ExpressAdapter();
  // The headers go on first, because building the module mounts the viewer.
  adapter.use(securityHeaders());
  const app = await NestFactory.create<NestExpressApplication>(root, adapter, options);
  offerSignIn(app, mount);
  app.set('trust proxy', config.trustProxy);
  app.useGlobalFilters(new AuditExceptionFilter());
  serveApiDocs(app);
  return app;
}

/** The address that the server listens on, as the host of a URL that reaches it. */
function urlHost(address: string): string {
  if (address === '::' || address === '0.0.0.0') return 'localhost';
  return address.includes(':') ? `[${address}]` : address;
}

/** Runs the service until it is told to stop, and resolves once everything acknowledged or queued is stored. */
export async function serve(flags: { port?: string; host?: string }): Promise<void> {
  const variables = new Variables();
  const { viewer, remote } = readConfig({}, variables);
  if (remote)
    variables.problem(
      'DB_AUDIT names another audit service, but serve needs a store of its own. Name a database',
    );
  const config = readServerConfig(variables, flags);
  if (config.oidc && !viewer)
    variables.problem('AUDIT_OIDC_ISSUER: signs people in to the viewer, which AUDIT_VIEWER turns off');
  variables.check();

  const mount = readMountPath(undefined);
  const app = await createApp(config, mount);
  if (config.warning) new Logger('Annal').warn(config.warning);
  try {
    await app.init();
    await app.listen(config.port, config.host).catch((error: unknown) => {
      throw new AuditConfigError([`cannot listen (${messageOf(error)}). Choose another PORT or HOST`]);
    });
    const stopped = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
    const { address, port } = app.getHttpServer().address() as AddressInfo;
    const host = urlHost(address);
    await greet(app, config, (key) =>
      process.stdout.write(welcome(`http://${host}:${port}`, mount, viewer, key)),
    );
    await stopped;
  } finally {
    await shutDown(app);
  }
}
