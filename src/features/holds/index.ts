export { Holds, underHold } from './holds.js';
