// The viewer, as two files that the module serves.
export default {
  logLevel: 'warn',
  publicDir: false,
  build: {
    outDir: 'dist/viewer',
    target: 'es2023',
    cssTarget: 'esnext',
    modulePreload: false,
    rollupOptions: {
      input: 'src/viewer/main.tsx',
      output: { entryFileNames: 'app.js', assetFileNames: 'app[extname]' },
    },
  },
};
