import { builtinModules } from 'node:module'
import { availableParallelism } from 'node:os'
import { cloudflareTest } from '@cloudflare/vitest-pool-workers'
import { defineConfig } from 'vitest/config'
import { COMPATIBILITY, goOffline } from './tests/support/platform.ts'

goOffline()

// Tests stand in a folder for each feature. The end of a file's name says where it runs.
export default defineConfig({
  test: {
    onConsoleLog: (text) => !text.includes('Cloudflare D1 does not support transactions'),
    // Vitest would leave one of two cores idle.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    projects: [
      {
        test: {
          name: 'unit',
          include: ['tests/*/*.test.ts'],
          exclude: ['tests/*/*.{workers,e2e,slow}.test.ts', 'tests/compat'],
          testTimeout: 60_000,
        },
      },
      {
        plugins: [
          cloudflareTest(({ inject }) => ({
            main: './tests/support/worker.ts',
            miniflare: {
              ...COMPATIBILITY,
              d1Databases: ['DB'],
              kvNamespaces: ['KV'],
              durableObjects: { EPOCH_COORDINATOR: { className: 'EpochCoordinator', useSQLite: true } },
              hyperdrives: { HYPERDRIVE: inject<string>('postgresUrl') },
              modulesRules: [{ type: 'CompiledWasm', include: ['**/*.wasm', '**/*.wasm?module'] }],
            },
          })),
        ],
        test: {
          name: 'workers',
          include: ['tests/*/*.workers.test.ts'],
          globalSetup: ['./tests/support/postgres-setup.ts'],
          testTimeout: 60_000,
          hookTimeout: 60_000,
          // The pool cannot load `pg`, which is CommonJS, module by module.
          deps: {
            optimizer: {
              ssr: {
                enabled: true,
                include: ['pg', '@prisma/adapter-pg'],
                exclude: [...builtinModules, 'cloudflare:sockets'],
              },
            },
          },
        },
      },
      {
        test: {
          name: 'e2e',
          include: ['tests/*/*.e2e.test.ts'],
          testTimeout: 180_000,
          hookTimeout: 180_000,
        },
      },
      {
        test: {
          name: 'slow',
          include: ['tests/*/*.slow.test.ts'],
          testTimeout: 600_000,
          hookTimeout: 180_000,
        },
      },
    ],
  },
})
