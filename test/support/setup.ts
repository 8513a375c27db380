// Tests import single modules, so they get Node's native routines here, as an entry point would give them.
import '../../src/node/host.js';
