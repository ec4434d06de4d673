import {
  createPrivateKey,
  createPublicKey,
  hash,
  hkdfSync,
  type KeyObject,
  randomBytes,
  sign,
  verify,
} from 'node:crypto';
import { AuditInputError } from '../event/errors.js';

// Key text and ids follow https://c2sp.org/signed-note; the DER prefixes are those of RFC 8410.
const ED25519 = 1;
const PKCS8_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex');
const SPKI_PREFIX = Buffer.from('302a300506032b6570032100', 'hex');
const KEY_TEXT = /^([^\s+]+)\+([0-9a-f]{8})\+([A-Za-z0-9+/]{44})$/;

function readKeyText(text: string, form: string): { name: string; id: string; bytes: Buffer } {
  const [, name, id, encoded] = KEY_TEXT.exec(text) ?? [];
  const bytes = Buffer.from(encoded ?? '', 'base64');
  if (!name || !id || bytes[0] !== ED25519) {
    throw new AuditInputError(`not an Ed25519 key of the form ${form}`, 'invalid_key');
  }
  return { name, id, bytes: bytes.subarray(1) };
}

function requireId(stated: string, key: VerifierKey): void {
  if (stated !== key.id)
    throw new AuditInputError('the key does not match its own id: it is damaged', 'invalid_key');
}

const encode = (bytes: Buffer): string => Buffer.concat([Buffer.of(ED25519), bytes]).toString('base64');

/** The public half of a signing key. */
export class VerifierKey {
  readonly id: string;
  /** `name+id+base64`. */
  readonly text: string;
  private readonly key: KeyObject;

  constructor(
    readonly name: string,
    bytes: Buffer,
  ) {
    this.id = hash('sha256', Buffer.concat([Buffer.from(`${name}\n`), Buffer.of(ED25519), bytes])).slice(
      0,
      8,
    );
    this.text = `${name}+${this.id}+${encode(bytes)}`;
    this.key = createPublicKey({ key: Buffer.concat([SPKI_PREFIX, bytes]), format: 'der', type: 'spki' });
  }

  static parse(text: string): VerifierKey {
    const { name, id, bytes } = readKeyText(text.trim(), 'name+id+base64');
    const key = new VerifierKey(name, bytes);
    requireId(id, key);
    return key;
  }

  verifies(message: string, signature: Buffer): boolean {
    return verify(null, Buffer.from(message), this.key, signature);
  }
}

/** An Ed25519 signing key. Its secret is in private fields, so logging the object shows nothing. */
export class SigningKey {
  readonly verifier: VerifierKey;
  readonly #seed: Buffer;
  readonly #key: KeyObject;

  private constructor(name: string, seed: Buffer) {
    this.#seed = seed;
    this.#key = createPrivateKey({ key: Buffer.concat([PKCS8_PREFIX, seed]), format: 'der', type: 'pkcs8' });
    const spki = createPublicKey(this.#key).export({ format: 'der', type: 'spki' });
    this.verifier = new VerifierKey(name, spki.subarray(SPKI_PREFIX.length));
  }

  static generate(name = 'annal'): SigningKey {
    if (!/^[^\s+\p{Cc}]+$/u.test(name)) {
      throw new AuditInputError('A key name has no spaces and no plus sign', 'invalid_key');
    }
    return new SigningKey(name, randomBytes(32));
  }

  static parse(text: string): SigningKey {
    const rest = /^PRIVATE\+KEY\+(.*)$/.exec(text.trim())?.[1] ?? '';
    const { name, id, bytes } = readKeyText(rest, 'PRIVATE+KEY+name+id+base64');
    const key = new SigningKey(name, bytes);
    requireId(id, key.verifier);
    return key;
  }

  /** `PRIVATE+KEY+name+id+base64`. */
  reveal(): string {
    return `PRIVATE+KEY+${this.verifier.name}+${this.verifier.id}+${encode(this.#seed)}`;
  }

  sign(message: string): Buffer {
    return sign(null, Buffer.from(message), this.#key);
  }

  /** A 256-bit secret for one purpose, such as encrypting stored settings. */
  derive(purpose: string): Buffer {
    return Buffer.from(hkdfSync('sha256', this.#seed, '', `annal ${purpose}`, 32));
  }
}
