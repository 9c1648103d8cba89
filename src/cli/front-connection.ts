import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { createFrontClient, type FrontClient } from '../client/index.ts'
import { STATE_FOLDER } from '../dev/locations.ts'
import { type Flag, type Input, UsageError } from './command.ts'
import { type FrontCall, withLocalFront } from './local-front.ts'
import { CONFIG_FLAG } from './wrangler-file.ts'

const URL_VARIABLE = 'PRISMA_BOOST_URL'
/** There is no flag for it, as a command line shows in shell history and process lists. */
const TOKEN_VARIABLE = 'PRISMA_BOOST_ADMIN_TOKEN'

const LOCAL_FLAGS: Readonly<Record<string, Flag>> = {
  local: { help: 'Local development (the default with no address and no token)' },
  config: CONFIG_FLAG,
  env: { value: 'name', help: "The dev server's Wrangler environment" },
  'persist-to': { value: 'path', help: `The dev server's state (default: ${STATE_FOLDER})` },
}

export const FRONT_FLAGS: Readonly<Record<string, Flag>> = {
  url: {
    value: 'url',
    help: `A deployed front (default: ${URL_VARIABLE}). The token is read from ${TOKEN_VARIABLE}`,
  },
  namespace: { value: 'name', help: "The app's namespace option, if it sets one" },
  ...LOCAL_FLAGS,
}

function isLocal(input: Input): boolean {
  const localFlag = Object.keys(LOCAL_FLAGS).find((flag) => input.has(flag))
  if (input.has('local') && !input.has('url')) return true
  // A deploy script that has lost its address still has its token, and must fail rather than run locally.
  const isRemote = input.has('url') || Boolean(input.env[URL_VARIABLE] || input.env[TOKEN_VARIABLE])
  if (isRemote && localFlag) {
    throw new UsageError(
      `--${localFlag} is for local development, but a front is named. Give --local and no --url.`,
    )
  }
  return !isRemote && (localFlag !== undefined || existsSync(join(input.cwd, STATE_FOLDER)))
}

export async function withFront<Result>(input: Input, call: FrontCall<Result>): Promise<Result> {
  if (isLocal(input)) return withLocalFront(input, call)
  const front = connect(input)
  try {
    return await call(front, '')
  } finally {
    front.close()
  }
}

function connect(input: Input): FrontClient {
  const url = input.one('url') ?? input.env[URL_VARIABLE]
  const token = input.env[TOKEN_VARIABLE]?.trim()
  if (!url) {
    throw new UsageError(
      `give the front's address with --url or ${URL_VARIABLE}, or --local. "prisma-boost init --front" writes a front.`,
    )
  }
  if (!token) throw new UsageError(`set ${TOKEN_VARIABLE} to the front's ADMIN_TOKEN secret.`)
  try {
    return createFrontClient({ url, token, namespace: input.one('namespace') })
  } catch (error) {
    throw new UsageError((error as Error).message)
  }
}
