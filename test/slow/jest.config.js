import quick from '../../jest.config.js';

export default {
  ...quick,
  rootDir: '../..',
  roots: ['test/slow'],
  testPathIgnorePatterns: [],
  testTimeout: 600_000,
  testSequencer: '<rootDir>/test/slow/longest-first.js',
};
