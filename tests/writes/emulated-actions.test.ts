import { expect, test } from 'vitest'
import * as config from '../../prisma/blog/generated/cacheConfig.ts'
import { schemaOf } from '../../src/analysis/schema/schema.ts'
import { guaranteesOf } from '../../src/analysis/write/guarantees.ts'
import { planWrite } from '../../src/analysis/write/write-plan.ts'

const rules = {
  isPrecise: true,
  maxRows: () => 600,
  fallback: 'epoch-model',
  fieldTracking: new Map(),
  sideEffects: new Map(),
  pureFunctions: [],
}
const shape = { signature: '', refusesUndefined: false, omitted: () => ({}), computed: () => [] }

function evictedModels(relationMode, operation, args, result) {
  const schema = schemaOf({ ...config, relationMode, schemaHash: relationMode })
  const query = { model: schema.find('User'), operation, args, shape }
  const plan = planWrite(
    { schema, rules, tenant: undefined, guarantees: guaranteesOf('sqlite'), setting: 'alone' },
    query,
  )
  return plan.exact(result).changes.map(({ topic }) => topic)
}

// Prisma detaches the comments first, after which the filter finds no user.
const where = { comments: { some: {} } }

test.for([
  ['deleteMany', { where }, { count: 0 }],
  ['updateMany', { where, data: { id: 9 } }, { count: 0 }],
  ['updateManyAndReturn', { where, data: { id: 9 } }, []],
])(
  'a %s of no rows evicts their children only where Prisma emulates foreign keys',
  ([operation, args, result]) => {
    expect(evictedModels('prisma', operation, args, result)).toContain('Comment')
    expect(evictedModels('foreignKeys', operation, args, result)).toEqual([])
  },
)
