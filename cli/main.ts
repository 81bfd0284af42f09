#!/usr/bin/env node
import { lockInspector } from './inspector.js';

// Before the rest is loaded, which takes a while.
await lockInspector();
const { runProgram } = await import('./program.js');
await runProgram(process.argv.slice(2));
