//! The writes to one direction of a pipe or socket, of which a read imports those that it has met.

use std::collections::VecDeque;

use workmem::__instrumented::Exports;

/// Beyond this many unread writes, the oldest count as one.
const WRITES_KEPT: usize = 64;

/// One write, or several that overlapped, whose order only the kernel knows.
struct Write {
    exports: Exports,
    /// At least as many as the kernel has taken.
    bytes: usize,
}

#[derive(Default)]
pub(super) struct Channel {
    /// The writes of which some byte may have been read.
    pub(super) delivered: Exports,
    /// Those of closing it, which only a reader that meets the end imports.
    pub(super) closed: Exports,
    unread: VecDeque<Write>,
    /// How many writes have begun and not returned. They are all part of the last one.
    in_flight: usize,
    /// Whether this process has read from it, and written to it.
    pub(super) has_reader: bool,
    pub(super) has_writer: bool,
}

impl Channel {
    /// Adds a write of up to `bytes`, and gives the exports that it is to export to.
    pub(super) fn begin_write(&mut self, bytes: usize) -> &mut Exports {
        if self.in_flight == 0 || self.unread.is_empty() {
            self.unread.push_back(Write { exports: Exports::default(), bytes: 0 });
        }
        if self.unread.len() > WRITES_KEPT {
            self.deliver(1);
        }
        (self.in_flight, self.has_writer) = (self.in_flight + 1, true);
        let write = self.unread.back_mut().expect("there is one");
        write.bytes = write.bytes.saturating_add(bytes);
        &mut write.exports
    }

    /// Ends a write of which the kernel did not take `refused` bytes.
    pub(super) fn end_write(&mut self, refused: usize) {
        self.in_flight = self.in_flight.saturating_sub(1);
        if let Some(write) = self.unread.back_mut() {
            write.bytes = write.bytes.saturating_sub(refused);
        }
    }

    /// Delivers all writes but those that lie wholly in the last `unread_bytes`.
    pub(super) fn read(&mut self, unread_bytes: impl FnOnce() -> usize) {
        self.has_reader = true;
        let mut left = if self.unread.is_empty() { 0 } else { unread_bytes() };
        let is_unread = |write: &&Write| {
            let fits = left > 0 && write.bytes <= left;
            left -= if fits { write.bytes } else { 0 };
            fits
        };
        let kept = self.unread.iter().rev().take_while(is_unread).count();
        self.deliver(self.unread.len() - kept);
    }

    /// Adds every write, read or not, to `all`.
    pub(super) fn add_all_to(&self, all: &mut Exports) {
        all.join(&self.delivered);
        all.join(&self.closed);
        self.unread.iter().for_each(|write| all.join(&write.exports));
    }

    fn deliver(&mut self, writes: usize) {
        self.unread.drain(..writes).for_each(|write| self.delivered.join(&write.exports));
    }
}
