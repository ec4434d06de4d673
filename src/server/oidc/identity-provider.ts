import * as client from 'openid-client';
import { AuditUnavailableError, messageOf, quoted } from '../../event/errors.js';
import { type LogMessages, ReportOnce } from '../../runtime/messages.js';
import { SharedRead } from '../../runtime/shared-read.js';
import { badCredentials } from '../jwt-verifier.js';
import type { OidcConfig } from './oidc-config.js';

/** The secrets of one attempt to sign in, which only the browser that began it holds. */
export interface Attempt {
  state: string;
  nonce: string;
  verifier: string;
}

export type IdentityClaims = Record<string, unknown>;

const TIMEOUT_SECONDS = 10;
const METADATA_MAX_AGE = 60_000;

export const newAttempt = (): Attempt => ({
  state: client.randomState(),
  nonce: client.randomNonce(),
  verifier: client.randomPKCECodeVerifier(),
});

/** In the body where the provider takes that, as some do not decode the Basic form as RFC 6749 says. */
function authenticateWith(secret: string): client.ClientAuth {
  return (server, ...request) => {
    const takesPost = server.token_endpoint_auth_methods_supported?.includes('client_secret_post');
    return (takesPost ? client.ClientSecretPost : client.ClientSecretBasic)(secret)(server, ...request);
  };
}

/** The library's messages are general, and their causes say what happened. */
function causeOf(error: unknown): string {
  if (error instanceof client.ResponseBodyError || error instanceof client.AuthorizationResponseError)
    return quoted([error.error, error.error_description].filter(Boolean).join(': '));
  const cause = error instanceof Error && error.cause instanceof Error ? `: ${error.cause.message}` : '';
  return `${messageOf(error)}${cause}`;
}

/** The authorization code flow. The provider is first asked at a sign-in, so that nothing else depends on it. */
export class IdentityProvider {
  private readonly configuration = new SharedRead(() => this.discover());
  private readonly failures: ReportOnce;

  constructor(
    private readonly config: OidcConfig,
    private readonly redirectUri: string,
    private readonly rolesClaim: string,
    private readonly messages: LogMessages,
  ) {
    this.failures = new ReportOnce(messages);
  }

  /** With `asksAgain`, the provider does not take the account that it has a session for. */
  async authorizationUrl({ state, nonce, verifier }: Attempt, asksAgain: boolean): Promise<URL> {
    const configuration = await this.configuration.get(METADATA_MAX_AGE);
    // Many providers give groups or roles only to a scope of that name, and refuse a scope that they lack.
    const forRoles = configuration
      .serverMetadata()
      .scopes_supported?.filter((name) => name === this.rolesClaim);
    const scopes = this.config.scopes ?? ['profile', 'email', ...(forRoles ?? [])];
    return client.buildAuthorizationUrl(configuration, {
      redirect_uri: this.redirectUri,
      scope: [...new Set(['openid', ...scopes])].join(' '),
      state,
      nonce,
      code_challenge: await client.calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
      ...(asksAgain && { prompt: 'login' }),
    });
  }

  /** The claims of the ID token, and of the UserInfo endpoint, which is where some providers put most of them. */
  async identify(answer: URLSearchParams, { state, nonce, verifier }: Attempt): Promise<IdentityClaims> {
    const configuration = await this.configuration.get(METADATA_MAX_AGE);
    try {
      const tokens = await client.authorizationCodeGrant(
        configuration,
        new URL(`${this.redirectUri}?${answer.toString()}`),
        { expectedState: state, expectedNonce: nonce, pkceCodeVerifier: verifier, idTokenExpected: true },
      );
      const claims = tokens.claims() as client.IDToken;
      if (!configuration.serverMetadata().userinfo_endpoint) return claims;
      // Going on without this answer could leave out the tenant, and so give the roles in `default`.
      return { ...(await client.fetchUserInfo(configuration, tokens.access_token, claims.sub)), ...claims };
    } catch (error) {
      if (error instanceof client.AuthorizationResponseError)
        throw badCredentials(`The identity provider did not sign you in. It said ${quoted(error.error)}`);
      this.messages.warn(`A sign-in by OpenID Connect failed: ${causeOf(error)}`);
      throw badCredentials(
        "The identity provider did not confirm the sign-in. The service's log has the cause",
      );
    }
  }

  private async discover(): Promise<client.Configuration> {
    const { issuer, clientId, clientSecret } = this.config;
    // The settings allow HTTP on loopback only.
    const overHttp = issuer.protocol === 'http:' ? [client.allowInsecureRequests] : [];
    try {
      const found = await client.discovery(issuer, clientId, undefined, authenticateWith(clientSecret), {
        timeout: TIMEOUT_SECONDS,
        execute: [client.enableNonRepudiationChecks, ...overHttp],
      });
      this.failures.reportCurrent([]);
      return found;
    } catch (error) {
      const failure = `The provider at AUDIT_OIDC_ISSUER cannot be used, so nobody can sign in: ${causeOf(error)}`;
      this.failures.reportCurrent([failure]);
      throw new AuditUnavailableError(
        "The identity provider cannot be reached. Try again shortly. The service's log has the cause",
        'provider_unavailable',
      );
    }
  }
}
