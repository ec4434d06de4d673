// The slim image has no curl.
const response = await fetch(`http://127.0.0.1:${process.env.PORT}/health/ready`).catch(() => undefined);
process.exitCode = response?.ok ? 0 : 1;
