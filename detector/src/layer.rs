//! At most one access for each element of a page, stored compactly.

use crate::history::Touch;

/// A set of one line's elements: bit `n` stands for element `n`.
pub type ElementMask = u64;

/// How many elements a line has.
pub const LINE_LEN: usize = ElementMask::BITS as usize;

/// How many elements a page has: as many lines as a line has elements.
pub const PAGE_LEN: usize = LINE_LEN * LINE_LEN;

/// The positions of the bits that are set, lowest first.
#[inline]
pub fn set_bits(mask: u64) -> impl Iterator<Item = usize> + Clone {
    SetBits(mask)
}

#[derive(Clone)]
struct SetBits(u64);

impl Iterator for SetBits {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        if self.0 == 0 {
            return None;
        }
        let position = self.0.trailing_zeros() as usize;
        self.0 &= self.0 - 1;
        Some(position)
    }
}

/// A set of one page's elements.
#[derive(Debug)]
pub struct PageMask {
    /// Those that have an element.
    lines: u64,
    masks: [ElementMask; LINE_LEN],
}

impl PageMask {
    /// The elements that `elements` gives for each of `lines`.
    #[inline(always)]
    pub fn new(lines: u64, elements: impl Fn(usize) -> ElementMask) -> Self {
        let mut set = Self { lines, masks: [0; LINE_LEN] };
        for line in set_bits(lines) {
            set.masks[line] = elements(line);
            set.lines &= !(u64::from(set.masks[line] == 0) << line);
        }
        set
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.lines == 0
    }
}

/// A position in [`Layer::touches`].
#[derive(Clone, Copy, Debug, Default)]
struct TouchId(u16);

#[derive(Clone, Copy, Debug, Default)]
struct Line {
    /// The elements that have an access.
    present: ElementMask,
    /// Those of them whose access is `latest_id`. The others' are in [`Layer::spilled`].
    latest: ElementMask,
    latest_id: TouchId,
}

impl Line {
    /// Writes `latest_id` down for each element that has it.
    #[inline]
    fn spill(self, ids: &mut [TouchId; LINE_LEN]) {
        if self.present == self.latest {
            ids.fill(self.latest_id);
        } else {
            set_bits(self.latest).for_each(|offset| ids[offset] = self.latest_id);
        }
    }
}

/// A line whose elements were all accessed in one go costs a few bytes, and no time per element.
#[derive(Debug, Default)]
pub(crate) struct Layer {
    touches: Vec<Touch>,
    /// The length of `touches` at which those that no element has any more are dropped.
    collect_at: usize,
    /// Both are empty until first needed, and then have an entry for each line.
    lines: Vec<Line>,
    spilled: Vec<[TouchId; LINE_LEN]>,
    /// The lines that have an element present.
    occupied: u64,
}

impl Layer {
    const FIRST_COLLECTION: usize = 8;

    pub(crate) fn is_empty(&self) -> bool {
        self.occupied == 0
    }

    /// The access of the element at `offset` in the page.
    pub(crate) fn get(&self, offset: usize) -> Option<Touch> {
        let mut found = None;
        self.visit(offset / LINE_LEN, 1 << (offset % LINE_LEN), &mut |&touch, _| {
            found = Some(touch)
        });
        found
    }

    /// Calls `visit` with the access of each of these elements that has one, in groups.
    #[inline]
    pub(crate) fn visit(
        &self,
        line: usize,
        elements: ElementMask,
        visit: &mut impl FnMut(&Touch, ElementMask),
    ) {
        if self.occupied >> line & 1 == 0 {
            return;
        }
        let Line { present, latest, latest_id } = self.lines[line];
        if elements & latest != 0 {
            visit(&self.touches[usize::from(latest_id.0)], elements & latest);
        }
        for offset in set_bits(elements & present & !latest) {
            visit(&self.touches[usize::from(self.spilled[line][offset].0)], 1 << offset);
        }
    }

    /// Makes `touch` the access of these elements, on a page of `line_count` lines.
    pub(crate) fn assign(&mut self, line_count: usize, touch: Touch, accessed: &PageMask) {
        // Collecting goes through every element that has spilled, so it is not worth doing early.
        if self.touches.len() >= self.collect_at.max(4 * self.spilled.len()) {
            self.lines.resize(line_count, Line::default());
            self.collect();
        }
        let latest_id = TouchId(self.touches.len() as u16);
        self.touches.push(touch);
        self.occupied |= accessed.lines;
        let lines = &mut self.lines[..];
        for number in set_bits(accessed.lines) {
            let (old, elements) = (lines[number], accessed.masks[number]);
            lines[number] = Line { present: old.present | elements, latest: elements, latest_id };
            if old.latest & !elements != 0 {
                if self.spilled.is_empty() {
                    self.spilled = vec![[TouchId::default(); LINE_LEN]; line_count];
                }
                old.spill(&mut self.spilled[number]);
            }
        }
    }

    pub(crate) fn remove(&mut self, removed: &PageMask) {
        for number in set_bits(self.occupied & removed.lines) {
            let Line { present, latest, .. } = &mut self.lines[number];
            *present &= !removed.masks[number];
            *latest &= !removed.masks[number];
            self.occupied &= !(u64::from(*present == 0) << number);
        }
    }

    /// Drops the accesses that no element has, and numbers the rest anew.
    fn collect(&mut self) {
        let old = std::mem::take(&mut self.touches);
        let mut new_ids = vec![None; old.len()];
        let mut visited = 0;
        let mut keep = |id: &mut TouchId| {
            let at = usize::from(id.0);
            visited += 1;
            *id = *new_ids[at].get_or_insert_with(|| {
                self.touches.push(old[at]);
                TouchId(self.touches.len() as u16 - 1)
            });
        };
        for number in set_bits(self.occupied) {
            let line = &mut self.lines[number];
            if line.latest != 0 {
                keep(&mut line.latest_id);
            }
            set_bits(line.present & !line.latest)
                .for_each(|at| keep(&mut self.spilled[number][at]));
        }
        // This spreads the cost of a collection, and keeps ids under `2 * PAGE_LEN`.
        self.collect_at = self.touches.len() + visited / 2 + Self::FIRST_COLLECTION;
    }
}
