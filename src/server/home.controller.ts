import { Get, Inject } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import { NoAudit } from '../capture/index.js';
import { AUDIT_CONFIG, type AuditConfig, readMountPath } from '../config/audit-config.js';
import { HttpRequest } from '../nest/parameters.js';
import { Reply, sendText } from '../nest/respond.js';
import { BrowserPages } from '../nest/route-handler.js';

const LABELS = {
  viewer: ['Viewer', 'Search the log, and verify it'],
  docs: ['Swagger UI', 'Read about each route, and try it out'],
  openapi: ['OpenAPI document', 'Generate a client'],
} as const;

type Links = Partial<Record<keyof typeof LABELS, string>>;

const STYLE = `:root { color-scheme: light dark; background: Canvas; font: 16px/1.5 system-ui, sans-serif }
main { max-width: 28rem; margin: 12vh auto; padding: 0 1rem }
h1, h1 + p { margin: 0 }
ul { list-style: none; padding: 0; margin: 1.5rem 0 }
li { border-top: 1px solid #8886; padding: .75rem 0 }
a { display: block; width: fit-content; font-weight: 600; color: light-dark(#2a52c9, #9db4ff) }`;

/** The addresses are relative, so that the page works wherever a proxy puts it. */
function page(links: Links): string {
  const items = Object.entries(LABELS).flatMap(([name, [label, purpose]]) => {
    const path = links[name as keyof Links];
    return path ? `<li><a href=".${path}">${label}</a>${purpose}</li>` : [];
  });
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Annal</title>
<style>${STYLE}</style>
<main><h1>Annal</h1><p>A tamper-evident audit log</p><ul>${items.join('')}</ul></main>
</html>
`;
}

/** Points whoever opens the service's bare address to its pages: a browser in HTML, anything else in JSON. */
@ApiExcludeController()
@NoAudit('A page of links')
@BrowserPages()
export class HomeController {
  private readonly links: Links;

  constructor(@Inject(AUDIT_CONFIG) config: AuditConfig) {
    const viewer = config.viewer ? encodeURI(`/${readMountPath(undefined)}/ui`) : undefined;
    this.links = { viewer, docs: '/docs', openapi: '/docs-json' };
  }

  @Get()
  home(@HttpRequest() request: { accepts(types: string[]): string | false }): object {
    if (request.accepts(['json', 'html']) !== 'html') return { name: 'Annal', ...this.links };
    return new Reply((response) => sendText(response, page(this.links), 'text/html'));
  }
}
