import { relative } from 'node:path'
import { type Command, UsageError } from './command.ts'
import { commands } from './init/commands.ts'
import { chooseHost, coordinatorSteps } from './init/coordinator-steps.ts'
import { generatorSteps } from './init/generator-steps.ts'
import { describe, orByHand } from './init/step.ts'
import { type Usage, usage } from './init/usage.ts'
import { DATABASE_FLAG, withPrismaDatabase } from './prisma-database.ts'
import { checkPrismaVersion } from './prisma-version.ts'
import { SCHEMA_FLAG, trySchema } from './schema-files.ts'
import { missingFrom, snippet } from './wrangler-edits.ts'
import { CONFIG_FLAG, loadWrangler } from './wrangler-file.ts'

const LAYOUT_FLAGS = ['separate', 'front', 'no-coordinator']
const THEN =
  'Then run "prisma generate" and "prisma-boost doctor". Once the app has run, "prisma-boost report" shows what misses.'

export const init: Command = {
  summary: 'Add the generator block and the coordinator, and print the code to write',
  flags: {
    schema: SCHEMA_FLAG,
    config: CONFIG_FLAG,
    database: DATABASE_FLAG,
    print: { help: 'Change nothing: print what to add' },
    separate: {
      help: 'Give the coordinator its own Worker (the default where a build writes the entry file)',
    },
    front: { help: 'Also write a front, through which commands reach a deployed app that hosts the objects' },
    'no-coordinator': { help: 'Add the generator block alone' },
  },
  run(input) {
    const [first, second] = LAYOUT_FLAGS.filter((flag) => input.has(flag))
    if (second) throw new UsageError(`give --${first} or --${second}, not both.`)
    const [unsupported] = checkPrismaVersion(input.cwd)
    if (unsupported) throw new Error(`${unsupported.problem} ${unsupported.fix} Nothing was changed.`)

    let module: Usage | undefined
    let advice: string[] = []
    const coordinator = input.has('no-coordinator')
      ? []
      : orByHand('the binding', snippet('toml', missingFrom({})), () => {
          const schema = trySchema(input)
          const app = withPrismaDatabase(loadWrangler(input), schema, input)
          const host = chooseHost(input, app)
          module = schema && usage(input, app, schema)
          advice = commands(input, app, host)
          return coordinatorSteps(input, app, host)
        })
    const steps = [...generatorSteps(input), ...coordinator].map((step) => ({
      ...step,
      file: relative(input.cwd, step.file) || '.',
    }))
    return {
      ok: steps.every(({ status }) => status !== 'failed'),
      data: { steps, ...(module && { usage: { file: module.file, code: module.code } }) },
      text: [...steps.map(describe), ...(module ? [module.text] : []), THEN, ...advice].join('\n\n'),
    }
  },
}
