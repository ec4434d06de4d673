import 'reflect-metadata';
import { runCleanUps } from './lifetime.js';

beforeEach(() => void (globalThis.insideTest = true));
afterEach(() => runCleanUps('test'));
afterAll(() => runCleanUps('file'));
