// A test's process is over before most of V8's optimised code has repaid its compilation, which took a ninth of all
// the time that Node.js used. So a function must run longer before it is optimised. Later versions lack the flag.
exports.V8_FLAGS = process.versions.node.startsWith('20.') ? ['--interrupt-budget=1500000'] : [];
