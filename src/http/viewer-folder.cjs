// CommonJS, so that the same file can find itself in both builds, and in the sources.
'use strict';
const { join, basename } = require('node:path');

const above = join(__dirname, '..', '..');

module.exports = {
  folder: basename(join(__dirname, '..')) === 'src' ? join(above, 'dist', 'viewer') : join(above, 'viewer'),
};
