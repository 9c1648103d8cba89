import { PrismaD1 } from '@prisma/adapter-d1'
import { warmClient, withCache } from 'prisma-boost'
import * as config from '../prisma/generated/cacheConfig'
import { PrismaClient } from '../prisma/generated/client'

const Client = warmClient(PrismaClient)

export function database(env: Env, ctx: Pick<ExecutionContext, 'waitUntil'>) {
  return withCache(new Client({ adapter: new PrismaD1(env.DB) }), {
    config,
    coordinator: { namespace: env.EPOCH_COORDINATOR },
    executionCtx: ctx,
    consistency: 'request',
    debug: true, // logs each hit, miss and write
  })
}
