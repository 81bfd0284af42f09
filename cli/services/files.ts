// --serve: the regular files under one folder, read-only.
import { once } from 'node:events';
import { realpathSync, statSync } from 'node:fs';
import { type FileHandle, open, readlink, realpath } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { isAbsolute, join } from 'node:path';
import { finished } from 'node:stream/promises';
import { lookup } from 'mrmime';
import send from 'send';
import { codeOf, Failure, reasonOf } from '../failure.js';
import { type Handler, refuse } from './respond.js';

/** open(2): a handle on the name alone, so a device or FIFO is not opened. */
const O_PATH = 0o10000000;
const READ_BYTES = 256 * 1024;

export function serveFiles(folder: string): Handler {
  const findRoot = rootFinder(folder);
  return (request, response, path) => {
    sendFile(request, response, findRoot, path).catch((error: unknown) => fail(response, statusOf(error)));
  };
}

/**
 * A path through a symbolic link, such as that to the current release, is followed anew for each request. One that had
 * no link at the start does not follow a later one, which whoever can write beside the folder could point anywhere.
 */
function rootFinder(folder: string): () => Promise<string> {
  const path = isAbsolute(folder) ? folder : `${process.cwd()}/${folder}`;
  let root = resolveFolder(folder);
  if (root === join(path, '/')) return () => Promise.resolve(root);
  return async () => {
    try {
      return (root = join(await realpath(path), '/'));
    } catch (error) {
      // After --user, the link may be out of reach although its target is not.
      if (codeOf(error) === 'EACCES') return root;
      throw error;
    }
  };
}

function resolveFolder(folder: string): string {
  try {
    if (statSync(folder).isDirectory()) return join(realpathSync(folder), '/');
  } catch (error) {
    throw new Failure(`cannot serve ${folder}: ${reasonOf(error)}`);
  }
  throw new Failure(`cannot serve ${folder}: --serve takes a folder`);
}

async function sendFile(
  request: IncomingMessage,
  response: ServerResponse,
  findRoot: () => Promise<string>,
  path: string,
): Promise<void> {
  // A pipelined request waits for its turn: it would hold a file open, and never hear that the client has gone.
  if (response.socket === null) await once(response, 'socket');
  const name = decodeURIComponent(path).replace(/(^|\/)$/, '$1index.html');
  const file = await openInside(await findRoot(), name);
  if (file === null) {
    refuse(response, 404);
    return;
  }
  try {
    response.setHeader('Content-Type', lookup(name) ?? 'application/octet-stream');
    const streamOptions = { fd: file, highWaterMark: READ_BYTES };
    send(request, pathOf(file), { ...streamOptions, index: false }).pipe(response);
    await finished(response);
  } finally {
    await file.close();
  }
}

/** The kernel says where the file that was found is, and that same file is opened: no link can be swapped in between. */
async function openInside(root: string, name: string): Promise<FileHandle | null> {
  // This covers "..", and hidden files such as .git and .env.
  if (/(^|\/)\.|\0/.test(name)) return null;
  const found = await open(root + name, O_PATH);
  try {
    const [location, status] = await Promise.all([readlink(pathOf(found)), found.stat()]);
    return location.startsWith(root) && status.isFile() ? await open(pathOf(found)) : null;
  } finally {
    await found.close();
  }
}

function pathOf(file: FileHandle): string {
  return `/proc/self/fd/${file.fd}`;
}

function statusOf(error: unknown): number {
  if (error instanceof URIError) return 400;
  // Whether a link out of the folder leads to something forbidden or to nothing is not the client's to know.
  return ['ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG', 'EACCES'].includes(codeOf(error) ?? '') ? 404 : 500;
}

function fail(response: ServerResponse, status: number): void {
  if (response.headersSent) response.destroy();
  else refuse(response, status);
}
