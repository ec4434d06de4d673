// Jest's Node.js environment, but quicker. In its sandbox each use of a global, such as `Math`, calls into C++, which
// slows every tight loop. A constant of the same name is found first. What tests replace, such as `Date`, is left out.
const { setFlagsFromString } = require('node:v8');
const { runInContext } = require('node:vm');
const { TestEnvironment } = require('jest-environment-node');
const { V8_FLAGS } = require('./v8-flags.cjs');

for (const flag of V8_FLAGS) setFlagsFromString(flag);

const BUILT_IN = `Array, BigInt, Boolean, Buffer, Error, JSON, Map, Math, Number, Object, Promise, Reflect, RegExp,
  Set, String, Symbol, Uint8Array, WeakMap, WeakSet`;

module.exports = class extends TestEnvironment {
  async setup() {
    await super.setup();
    runInContext(`const { ${BUILT_IN} } = globalThis;`, this.getVmContext());
  }
};
