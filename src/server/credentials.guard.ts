import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { TOKEN } from '../access/principal-forms.js';
import { PrincipalReader } from '../access/principal-reader.js';
import { noteCredential } from '../access/signed-out-viewer.js';
import { bearerOf } from '../access/viewer-link.js';
import type { AuditRequest } from '../config/module-options.js';
import type { AuditError } from '../event/errors.js';
import { API_KEY_PREFIX } from '../event/redaction.js';
import { ApiKeys } from '../features/api-keys/index.js';
import { noStore } from '../log/open-store.js';
import { cookieOf, requireOwnPage } from './cookies.js';
import { badCredentials, JwtVerifier } from './jwt-verifier.js';
import { OidcSignIn } from './oidc/oidc-sign-in.js';
import { SERVER_CONFIG, type ServerConfig } from './server-config.js';
import { SignInLimiter } from './sign-in-limiter.js';

export const noCredentials = (): AuditError =>
  badCredentials('Send an API key as X-API-Key, or a key or a JWT as Authorization: Bearer');

/** The service's authentication: an API key or a JWT in a header, a session of its own, or a JWT in a cookie. */
@Injectable()
export class CredentialsGuard implements CanActivate {
  private readonly jwts: JwtVerifier;
  private readonly tokens: PrincipalReader;

  constructor(
    @Inject(ApiKeys) private readonly keys: ApiKeys | null,
    @Inject(SERVER_CONFIG) private readonly config: ServerConfig,
    @Inject(SignInLimiter) private readonly limiter: SignInLimiter,
    @Inject(OidcSignIn) private readonly oidc: OidcSignIn | null,
  ) {
    this.jwts = new JwtVerifier(config.jwt);
    this.tokens = new PrincipalReader(TOKEN, config.claims, config.roleMap, config.requireTenant);
  }

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<AuditRequest>();
    const key = request.headers['x-api-key']?.toString();
    const bearer = bearerOf(request);
    const session = key || bearer ? undefined : this.oidc?.cookies.session(request);
    const credential = key || bearer || session || cookieOf(request, this.config.sessionCookie);
    if (!credential) throw noCredentials();
    noteCredential(request);
    const isKey = key || bearer?.startsWith(API_KEY_PREFIX);
    request.user = await this.limiter.attempt(request.ip, credential, () => {
      if (session && this.oidc) return this.oidc.authenticate(session);
      return isKey ? this.fromKey(credential) : this.fromToken(credential);
    });
    if (!key && !bearer) requireOwnPage(request);
    return true;
  }

  private async fromKey(key: string): Promise<object> {
    if (!this.keys) throw noStore();
    const caller = await this.keys.authenticate(key);
    if (caller) return caller;
    throw badCredentials(
      'The API key is unknown, expired or revoked. auditcli api-keys create makes a new one',
    );
  }

  private async fromToken(token: string): Promise<object | undefined> {
    return this.tokens.read(await this.jwts.verify(token));
  }
}
