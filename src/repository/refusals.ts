import { messageOf } from '../event/errors.js';

/** A failure that no retry mends, and how each driver reports it. */
export interface Refusal {
  cause: string;
  /** `where` is the setting that names a server, or the path of an embedded store. */
  remedy(where?: string): string;
  /** An error's `code`: an SQLSTATE of PostgreSQL, a number of MongoDB, or a name of SQLite or Node.js. */
  codes?: (string | number)[];
  /** The `errno` of MySQL and MariaDB. */
  mysql?: number[];
  /** For errors with no code of their own: those of DuckDB, PgBouncer, Atlas and the drivers themselves. */
  text?: RegExp;
}

/** The first that matches is taken. */
export const REFUSALS = {
  credentials: {
    cause: 'the database refused the user name or password',
    remedy: (where = 'DB_AUDIT') =>
      `Check both in ${where}, where a URL needs special characters percent-encoded, that the user may connect from this host, and whether it needs TLS`,
    codes: ['28P01', '28000', 18],
    // Access denied, twice; host not allowed; password expired, twice; account locked, on MySQL and on MariaDB.
    mysql: [1045, 1698, 1130, 1820, 1862, 3118, 4151],
    text: /authentication failed|no such user|no pg_hba.conf entry|^role ".*" (does not exist|is not permitted to log in)|bad auth|requires authentication|client password must be a/i,
  },
  database: {
    cause: 'the database does not exist',
    remedy: (where = 'DB_AUDIT') => `Create it with CREATE DATABASE, or correct its name in ${where}`,
    codes: ['3D000'],
    mysql: [1049],
    text: /^no such database|^database ".*" does not exist/,
  },
  // MySQL gives one answer for both, so that a user cannot learn which databases there are.
  databaseOrGrant: {
    cause: 'the database does not exist, or the user has no grant on it',
    remedy: (where = 'DB_AUDIT') =>
      `Check its name in ${where}, create it if need be, and GRANT the user access`,
    mysql: [1044],
  },
  schema: {
    cause: 'the schema does not exist, or the role may not use it',
    remedy: (where = 'DB_AUDIT') => `Create it and GRANT USAGE on it, or correct its name in ${where}`,
    codes: ['3F000'],
  },
  grant: {
    cause: 'the database role lacks a privilege',
    remedy: () => "Check the database role's grants",
    codes: ['42501', 13],
    // Denied on a table; on a column; for want of a global privilege.
    mysql: [1142, 1143, 1227],
    text: /^permission denied for database|^not authorized on|user is not allowed to do action/,
  },
  tables: {
    cause: "one of the log's tables is missing",
    remedy: () => 'Find out who removed it, and restore it from a back-up',
    codes: ['42P01'],
    mysql: [1146],
    text: /no such table: audit_|Table with name audit_\w+ does not exist/,
  },
  index: {
    cause: "an index that the log did not make stands in the way of one of the log's",
    remedy: () => 'Drop that index, then run auditcli ensure-indexes',
    codes: [85, 86],
  },
  readOnly: {
    cause: 'the database server takes no writes',
    remedy: (where = 'DB_AUDIT') => `Unless a failover is under way, point ${where} at the primary`,
    codes: ['25006', 10107, 13435],
    mysql: [1290, 1792, 1836],
  },
  tlsRequired: {
    cause: 'the database server takes only TLS connections',
    remedy: (where = 'DB_AUDIT') => `Ask for TLS in ${where}, as with ?ssl-mode=VERIFY_IDENTITY`,
    mysql: [3159],
  },
  tlsForPassword: {
    cause: 'MySQL takes this password only over TLS, or encrypted to its public key',
    remedy: (where = 'DB_AUDIT') =>
      `Use TLS, or on a network that you trust add ?allowPublicKeyRetrieval=true to ${where}`,
    codes: ['PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED'],
  },
  startupParameter: {
    cause: 'the connection pooler refused a start-up parameter',
    remedy: (where = 'DB_AUDIT') =>
      `Remove it from ${where}, or from PGOPTIONS. To choose a schema, write ?schema=NAME`,
    text: /^unsupported startup parameter/i,
  },
  tlsMissing: {
    cause: 'TLS was asked for, and the database server does not offer it',
    remedy: (where = 'DB_AUDIT') => `Switch TLS on at the server, or stop asking for it in ${where}`,
    codes: ['HANDSHAKE_NO_SSL_SUPPORT'],
    text: /server does not support SSL|server is not accepting SSL/,
  },
  certificate: {
    cause: "the database server's certificate was not accepted",
    remedy: (where = 'DB_AUDIT') =>
      `In ${where}, name the file of the CA that signed it, and use a host name that the certificate holds`,
    text: /self.signed certificate|unable to (verify the first|get (local )?issuer) certificate|certificate (has expired|is not yet valid|signature failure)|does not match certificate's/,
  },
  url: {
    cause: 'its URL cannot be read',
    remedy: (where = 'DB_AUDIT') =>
      `Correct ${where}, and percent-encode any special character in the password`,
    text: /^(Invalid URL|URI malformed)|contains unescaped characters/,
  },
  notDatabase: {
    cause: 'the file is not a database of this kind, or is damaged',
    remedy: (where = 'the file') => `Set DB_AUDIT to another path, or restore ${where} from a back-up`,
    codes: ['SQLITE_NOTADB', 'SQLITE_CORRUPT'],
    // DuckDB takes a SQLite file for a request to load its extension.
    text: /not a valid DuckDB database|sqlite_scanner/,
  },
  file: {
    cause: 'its file cannot be opened or written',
    remedy: (where = 'the store') =>
      `Check that ${where} is a file, and that this user may read and write it and its folder, or set DB_AUDIT or AUDIT_DATA_DIR to another place`,
    codes: ['SQLITE_CANTOPEN', 'SQLITE_READONLY', 'SQLITE_PERM'],
    text: /^E(ACCES|PERM|ROFS|ISDIR|NOTDIR|EXIST): |IO Error: .*(Permission denied|Read-only file system|(Is|Not) a directory)/,
  },
  full: {
    cause: 'its disk is full',
    remedy: () => 'Free some space',
    codes: ['53100', 'SQLITE_FULL', 'ENOSPC', 14031],
    mysql: [1021, 1114],
    text: /No space left on device/,
  },
} satisfies Record<string, Refusal>;

/** Why the store refused, if a driver's error is of a known kind. */
export function refusalOf(error: unknown): Refusal | undefined {
  const { code = '', errno = 0 } = (error ?? {}) as { code?: string | number; errno?: number };
  // SQLite adds detail to a code, as in SQLITE_READONLY_DIRECTORY.
  const plain = typeof code === 'string' ? (/^SQLITE_[A-Z]+/.exec(code)?.[0] ?? code) : code;
  const message = messageOf(error);
  return Object.values<Refusal>(REFUSALS).find(
    ({ codes, mysql, text }) => codes?.includes(plain) || mysql?.includes(errno) || text?.test(message),
  );
}
