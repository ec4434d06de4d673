import { randomBytes } from 'node:crypto';
import type { Caller } from '../../access/caller.js';
import { AuditError, AuditInputError } from '../../event/errors.js';
import type { Impersonator } from '../../event/event.js';
import { parseFilter } from '../../event/query/filter.js';
import type { LinkRequest } from '../../event/query/link-request.js';
import { LINK_TOKEN_PREFIX } from '../../event/query/link-token.js';
import { decryptSecret, encryptSecret } from '../../log/keys/encryption.js';
import type { LogIdentity } from '../../log/keys/identity.js';
import type { ApiKeys } from '../api-keys/index.js';

/** All that there is to a link. It travels encrypted in the token, so no replica has to store or look up anything. */
export interface TokenContent extends Pick<LinkRequest, 'user' | 'filters'> {
  tenant: string;
  /** In milliseconds. */
  expires: number;
  maker?: string;
  /** The digest of the service's API key that made it. */
  key?: string;
  /** Whoever was acting as `user` when they made the link for themselves. */
  impersonator?: Impersonator;
}

/** Proxies commonly refuse a header of over 8 KiB. */
const MAX_TOKEN_LENGTH = 6000;

const invalidLink = (): AuditError =>
  new AuditError(401, 'invalid_link', 'This link is not valid here. Ask for a new one');

/** Makes and reads the tokens of viewer links. */
export class LinkTokens {
  constructor(private readonly parts: { identity: LogIdentity; apiKeys: ApiKeys }) {}

  issue(terms: TokenContent): { id: string; token: string } {
    const id = `link_${randomBytes(9).toString('hex')}`;
    const sealed = encryptSecret(this.parts.identity.requireSigner(), terms, this.purposeOf(id));
    const token = `${LINK_TOKEN_PREFIX}${id}.${Buffer.from(sealed, 'base64').toString('base64url')}`;
    if (token.length <= MAX_TOKEN_LENGTH) return { id, token };
    throw new AuditInputError('These filters are too long for a link. Give fewer values', 'invalid_filter');
  }

  async authenticate(token: string): Promise<Caller> {
    const [id = '', ...rest] = token.slice(LINK_TOKEN_PREFIX.length).split('.');
    const { tenant, user, filters, expires, maker, key, impersonator } = this.open(id, rest.join('.'));
    if (expires <= Date.now())
      throw new AuditError(401, 'credential_ended', 'This link has expired. Ask for a new one');
    if (key !== undefined && !(await this.parts.apiKeys.callerOf(key)))
      throw new AuditError(401, 'link_revoked', 'This link is no longer valid. Ask for a new one');
    return {
      ...user,
      type: 'user',
      client_id: id,
      impersonator,
      roles: [],
      tenant,
      tenants: {},
      exp: expires / 1000,
      // A filter that only a later release knows is refused here, and never dropped.
      link: { filter: parseFilter(filters), maker, hasKey: key !== undefined },
    };
  }

  private open(id: string, sealed: string): TokenContent {
    const signer = this.parts.identity.requireSigner();
    // Decoding skips stray characters, which would give one link many tokens.
    if (!/^link_[\da-f]{18}$/.test(id) || Buffer.from(sealed, 'base64url').toString('base64url') !== sealed)
      throw invalidLink();
    try {
      return decryptSecret<TokenContent>(signer, sealed, this.purposeOf(id));
    } catch {
      throw invalidLink();
    }
  }

  /** Two logs may share a signing key, and must not share links. */
  private purposeOf(id: string): string {
    return `viewer link ${this.parts.identity.logId} ${id}`;
  }
}
