import { defineNitroConfig } from 'nitropack/config'

export default defineNitroConfig({
  compatibilityDate: '2026-08-01',
  preset: 'cloudflare-module',
  srcDir: 'server',
  cloudflare: { nodeCompat: true },
  // Prisma's query compiler is WebAssembly.
  experimental: { wasm: true },
})
