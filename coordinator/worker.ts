export { EpochCoordinator } from './epoch-coordinator.ts'
export { CoordinatorFront as default } from './front/index.ts'
