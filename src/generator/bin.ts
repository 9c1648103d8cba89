#!/usr/bin/env node
import helper from '@prisma/generator-helper'
import { generate, MANIFEST } from './generate.ts'

helper.generatorHandler({ onManifest: () => MANIFEST, onGenerate: generate })
