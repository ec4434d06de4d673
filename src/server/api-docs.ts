import type { INestApplication } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';

/** Serves Swagger UI at `/docs` and the OpenAPI document at `/docs-json`. */
export function serveApiDocs(app: INestApplication, version: string): void {
  const outline = new DocumentBuilder()
    .setTitle('Annal')
    .setDescription('A tamper-evident audit log. Press **Authorize** and paste an API key to try the routes.')
    .setVersion(version)
    .addApiKey(
      { type: 'apiKey', in: 'header', name: 'X-API-Key', description: 'From `auditcli api-keys create`' },
      'api-key',
    )
    .addBearerAuth({ type: 'http', scheme: 'bearer', description: 'An API key or a JWT' })
    .build();
  SwaggerModule.setup('docs', app, () => SwaggerModule.createDocument(app, outline), {
    customSiteTitle: 'Annal API',
    // The default sends the document's address to an outside validator.
    swaggerOptions: { validatorUrl: null },
  });
}
