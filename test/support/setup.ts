import { vi } from 'vitest';
// Tests import single modules, so they get Node's native routines here, as an entry point would give them.
import '../../src/node/host.js';

// A worker runs many test files. Each loads the test helpers anew, since some of them register hooks.
vi.resetModules();
