import { createHash } from 'node:crypto';
import { SigningKey, VerifierKey } from '../../src/integrity/keys.js';
import { Frontier, leafHash, storedCount, storedIndex } from '../../src/integrity/merkle.js';
import {
  checkConsistency,
  checkInclusion,
  proveConsistency,
  proveInclusion,
} from '../../src/integrity/proofs.js';
import { openCheckpoint, signCheckpoint } from '../../src/integrity/signed-note.js';

const SIZE = 35;
const leaves = Array.from({ length: SIZE }, (_, n) => leafHash(`leaf ${n}`));
const WRONG = leafHash('wrong');

/** The definition in RFC 6962, section 2.1, word for word. */
function rootOf(hashes) {
  if (hashes.length === 1) return hashes[0];
  const split = 2 ** Math.ceil(Math.log2(hashes.length) - 1);
  const halves = [hashes.slice(0, split), hashes.slice(split)].map((half) =>
    Buffer.from(rootOf(half), 'base64'),
  );
  return createHash('sha256')
    .update(Buffer.concat([Buffer.of(1), ...halves]))
    .digest('base64');
}

const frontier = new Frontier();
const stored = [];
const heads = leaves.map((leaf) => {
  stored.push(...frontier.append(leaf).match(/.{44}/g));
  return { size: frontier.size, root: frontier.root() };
});
const read = async (nodes) => nodes.map((node) => stored[storedIndex(node)]);
const corruptions = (proof) => [
  ...proof.map((_, at) => proof.with(at, WRONG)),
  [...proof, WRONG],
  ...(proof.length ? [proof.slice(1)] : []),
];

test('the frontier gives the root of every small tree', () => {
  expect(heads.map(({ root }) => root)).toEqual(heads.map(({ size }) => rootOf(leaves.slice(0, size))));
  expect(stored).toHaveLength(storedCount(SIZE));
});

test('every leaf of every small tree is proved, and no corrupted proof passes', async () => {
  for (const { size, root } of heads) {
    for (let index = 0; index < size; index++) {
      const proof = await proveInclusion(index, size, read);
      const passes = (hashes, leaf = leaves[index]) => checkInclusion(leaf, index, size, hashes, root);
      expect([passes(proof), passes(proof, WRONG), corruptions(proof).some((bad) => passes(bad))]).toEqual([
        true,
        false,
        false,
      ]);
    }
  }
});

test('every small tree is proved to extend every smaller one, and no other', async () => {
  for (const newer of heads) {
    for (const older of heads.slice(0, newer.size)) {
      const proof = await proveConsistency(older.size, newer.size, read);
      const passes = (hashes, root = older.root) => checkConsistency({ ...older, root }, newer, hashes);
      expect([passes(proof), passes(proof, WRONG), corruptions(proof).some((bad) => passes(bad))]).toEqual([
        true,
        false,
        false,
      ]);
    }
  }
});

test('a checkpoint opens only unchanged, and only with its own key', () => {
  const key = SigningKey.parse(SigningKey.generate('test').reveal());
  const verifier = VerifierKey.parse(key.verifier.text);
  const note = signCheckpoint({ origin: 'log/acme', ...heads[4] }, key);
  expect(openCheckpoint(note, [verifier])).toMatchObject({ origin: 'log/acme', ...heads[4] });
  expect(openCheckpoint(note.replace('\n5\n', '\n6\n'), [verifier])).toBeUndefined();
  expect(openCheckpoint(note, [SigningKey.generate('test').verifier])).toBeUndefined();
  expect(JSON.stringify(key)).not.toContain(key.reveal().slice(-30));
});
