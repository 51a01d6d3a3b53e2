/** Gives out the item of least cost first. */
export class Heap<Item extends { cost: number }> {
  private readonly items: Item[] = [];

  push(item: Item) {
    let place = this.items.length;
    for (let parent = this.items[(place - 1) >> 1]; parent && parent.cost > item.cost; ) {
      this.items[place] = parent;
      place = (place - 1) >> 1;
      parent = this.items[(place - 1) >> 1];
    }
    this.items[place] = item;
  }

  pop() {
    const [first, last] = [this.items[0], this.items.pop()];
    if (!last || first === last) return first;
    let place = 0;
    for (;;) {
      const [left, right] = [this.items[2 * place + 1], this.items[2 * place + 2]];
      const child = left && right && right.cost < left.cost ? right : left;
      if (!child || child.cost >= last.cost) break;
      this.items[place] = child;
      place = 2 * place + (child === left ? 1 : 2);
    }
    this.items[place] = last;
    return first;
  }
}
