export { EpochCoordinator } from '../../coordinator/index.ts'
export { default } from './client.ts'
