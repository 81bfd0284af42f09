import { after, before } from './wire/sequence.js';

/** The sequence numbers from `start` up to `end`, as a member of a RangeList. */
export class Range<T> {
  start = 0;
  end = 0;
  previous: T | null = null;
  next: T | null = null;
  left: T | null = null;
  right: T | null = null;
}

/**
 * Ranges with distinct starts, in order. They are linked for walking, and kept in a splay tree for finding: TCP looks
 * near where it last looked, which costs the same however many ranges there are.
 */
export class RangeList<T extends Range<T>> {
  first: T | null = null;
  last: T | null = null;
  size = 0;
  private root: T | null = null;

  /** The last range that starts at or before `seq`. */
  floor(seq: number): T | null {
    if (this.root === null) return null;
    this.root = splay(this.root, seq);
    return after(this.root.start, seq) ? this.root.previous : this.root;
  }

  insert(range: T): void {
    const near = this.root === null ? null : splay(this.root, range.start);
    if (near === null) {
      range.left = range.right = null;
      this.link(null, range, null);
    } else if (before(range.start, near.start)) {
      range.left = near.left;
      range.right = near;
      near.left = null;
      this.link(near.previous, range, near);
    } else {
      range.left = near;
      range.right = near.right;
      near.right = null;
      this.link(near, range, near.next);
    }
    this.root = range;
    this.size++;
  }

  remove(range: T): void {
    if (this.root !== null) splay(this.root, range.start);
    if (range.left === null) {
      this.root = range.right;
    } else {
      this.root = splay(range.left, range.start);
      this.root.right = range.right;
    }
    this.join(range.previous, range.next);
    range.previous = range.next = range.left = range.right = null;
    this.size--;
  }

  private link(previous: T | null, range: T, next: T | null): void {
    this.join(previous, range);
    this.join(range, next);
  }

  private join(a: T | null, b: T | null): void {
    if (a === null) this.first = b;
    else a.next = b;
    if (b === null) this.last = a;
    else b.previous = a;
  }
}

/** Sleator and Tarjan's top-down splay: returns the new root, which starts at `seq` or is next to it in order. */
function splay<T extends Range<T>>(root: T, seq: number): T {
  let node = root;
  let smaller: T | null = null;
  let largestOfSmaller: T | null = null;
  let larger: T | null = null;
  let smallestOfLarger: T | null = null;
  for (;;) {
    if (before(seq, node.start)) {
      if (node.left !== null && before(seq, node.left.start)) node = rotateRight(node, node.left);
      if (node.left === null) break;
      if (smallestOfLarger === null) larger = node;
      else smallestOfLarger.left = node;
      smallestOfLarger = node;
      node = node.left;
    } else if (after(seq, node.start)) {
      if (node.right !== null && after(seq, node.right.start)) node = rotateLeft(node, node.right);
      if (node.right === null) break;
      if (largestOfSmaller === null) smaller = node;
      else largestOfSmaller.right = node;
      largestOfSmaller = node;
      node = node.right;
    } else {
      break;
    }
  }
  if (largestOfSmaller !== null) {
    largestOfSmaller.right = node.left;
    node.left = smaller;
  }
  if (smallestOfLarger !== null) {
    smallestOfLarger.left = node.right;
    node.right = larger;
  }
  return node;
}

function rotateRight<T extends Range<T>>(parent: T, child: T): T {
  parent.left = child.right;
  child.right = parent;
  return child;
}

function rotateLeft<T extends Range<T>>(parent: T, child: T): T {
  parent.right = child.left;
  child.left = parent;
  return child;
}
