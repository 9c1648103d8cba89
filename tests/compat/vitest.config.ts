import { defineConfig } from 'vitest/config'
import { BaseSequencer, type TestSpecification } from 'vitest/node'

/** Next.js takes longest. Started late, it would run alone at the end while a core idles. */
class SlowestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const weight = ({ moduleId }: TestSpecification) => Number(moduleId.endsWith('nextjs.test.ts'))
    return files.toSorted((left, right) => weight(right) - weight(left))
  }
}

export default defineConfig({
  test: {
    include: ['tests/compat/*.test.ts'],
    globalSetup: ['./tests/compat/pack.ts'],
    maxWorkers: 2,
    sequence: { sequencer: SlowestFirst },
    testTimeout: 600_000,
    hookTimeout: 600_000,
    expect: { poll: { timeout: 60_000 } },
  },
})
