import { join } from 'node:path'
import { error, type Finding } from './finding.ts'
import { findPackage } from './packages.ts'

/** The peer range of package.json. */
const SUPPORTED = /^(?:6\.19|7\.\d+)\./
const PACKAGES = ['prisma', '@prisma/client']

/** npm checks the client alone against the peer range, and other package managers only warn. */
export function checkPrismaVersion(cwd: string): Finding[] {
  const unsupported = PACKAGES.flatMap((name) => {
    const version = findPackage(cwd, name)?.version
    return version === undefined || SUPPORTED.test(version) ? [] : `${name} ${version}`
  })
  if (unsupported.length === 0) return []
  const problem = `The app has ${unsupported.join(' and ')}, but prisma-boost works with Prisma 6.19 and 7.`
  const fix = 'Run "npm install --save-dev prisma@7" and "npm install @prisma/client@7".'
  return [error('unsupported-prisma', join(cwd, 'package.json'), problem, fix)]
}
