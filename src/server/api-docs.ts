import type { INestApplication } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import * as swagger from '@nestjs/swagger';
import { mountedControllers } from '../nest/audit-controller.js';
import { requireInternals } from '../nest/internals/check.js';
import { swaggerInternals } from '../nest/internals/openapi.js';
import { VERSION } from '../runtime/version.js';
import { noCredentials } from './credentials.guard.js';

interface Operation {
  responses: Record<number, { content?: Record<string, { examples?: object }> } | undefined>;
}

const { ApiBearerAuth, ApiSecurity, DocumentBuilder, SwaggerModule } = swagger;

/** The log's routes name no security scheme of their own, since a host's document may not define it. */
function requireCredentials(app: INestApplication): void {
  for (const { mounted } of mountedControllers(app.get(DiscoveryService))) {
    ApiBearerAuth()(mounted);
    ApiSecurity('api-key')(mounted);
  }
}

/** The service's own guard refuses a stranger before the log's does, and in other words. */
function withOwnRefusal(document: swagger.OpenAPIObject): swagger.OpenAPIObject {
  const { statusCode, code, message } = noCredentials();
  const operations = Object.values(document.paths).flatMap((path) => Object.values(path) as Operation[]);
  for (const { responses } of operations) {
    const body = responses[statusCode]?.content?.['application/json'];
    if (body) body.examples = { [code]: { summary: 'No credentials', value: { statusCode, code, message } } };
  }
  return document;
}

/** Serves Swagger UI at `/docs` and the OpenAPI document at `/docs-json`. */
export function serveApiDocs(app: INestApplication): void {
  requireInternals(swaggerInternals(swagger), '@nestjs/swagger beside ');
  requireCredentials(app);
  const outline = new DocumentBuilder()
    .setTitle('Annal')
    .setDescription('A tamper-evident audit log. Press **Authorize** and paste an API key to try the routes.')
    .setVersion(VERSION)
    .addApiKey(
      { type: 'apiKey', in: 'header', name: 'X-API-Key', description: 'From `auditcli api-keys create`' },
      'api-key',
    )
    .addBearerAuth({ type: 'http', scheme: 'bearer', description: 'An API key or a JWT' })
    .build();
  SwaggerModule.setup('docs', app, () => withOwnRefusal(SwaggerModule.createDocument(app, outline)), {
    customSiteTitle: 'Annal API',
    // The default sends the document's address to an outside validator.
    swaggerOptions: { validatorUrl: null },
  });
}
