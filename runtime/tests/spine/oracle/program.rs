//! Programs: lists of steps, each for a given thread.

use std::sync::atomic::Ordering;

/// The root is 0, and the others are numbered as they are forked.
pub type Thread = usize;

/// How many mutexes there are, and likewise of each other primitive.
pub const OBJECTS: usize = 2;
/// Two pages and a bit.
pub const ARRAY_LEN: usize = 2 * 4096 + 70;
/// Part of one chunk.
pub const SMALL_ARRAY_LEN: usize = 4;
/// How many source lines the machine has for each kind of access.
pub const SITES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Variable {
    Plain,
    OtherPlain,
    Boxed,
    Pair,
    Cell,
    PlainArray,
    BoxedArray,
    SmallArray,
}

impl Variable {
    pub const ALL: [Self; 8] = [
        Self::Plain,
        Self::OtherPlain,
        Self::Boxed,
        Self::Pair,
        Self::Cell,
        Self::PlainArray,
        Self::BoxedArray,
        Self::SmallArray,
    ];

    pub fn name(self) -> &'static str {
        [
            "plain",
            "other plain",
            "boxed",
            "pair",
            "cell",
            "plain array",
            "boxed array",
            "small array",
        ][self as usize]
    }

    /// A cell has no name of its own.
    pub fn named(name: &str) -> Self {
        Self::ALL.into_iter().find(|variable| variable.name() == name).unwrap_or(Self::Cell)
    }

    pub fn elements(self) -> usize {
        match self {
            Self::PlainArray | Self::BoxedArray => ARRAY_LEN,
            Self::SmallArray => SMALL_ARRAY_LEN,
            _ => 1,
        }
    }
}

/// A scalar, or an element of an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub variable: Variable,
    pub index: usize,
}

/// Accesses to `count` elements, `stride` apart, from one source line.
#[derive(Clone, Copy, Debug)]
pub struct Sweep {
    pub first: Place,
    pub stride: usize,
    pub count: usize,
    pub write: bool,
    pub site: usize,
}

impl Sweep {
    pub fn places(self) -> impl Iterator<Item = Place> {
        let indices = (self.first.index..self.first.variable.elements())
            .step_by(self.stride)
            .take(self.count);
        indices.map(move |index| Place { index, ..self.first })
    }
}

/// What the step with this number writes to a place. Everything starts as 0.
pub fn value_written(step: usize, place: Place) -> u64 {
    ((step + 1) * 10_000 + place.index) as u64
}

/// No program blocks: a lock is only taken when it is free, and so on.
#[derive(Clone, Copy, Debug)]
pub enum Op {
    Access(Sweep),
    /// The child's `Start` comes next.
    Fork(Thread),
    Start,
    End,
    Join(Thread),
    Export,
    Import,
    Lock(usize),
    FailToLock(usize),
    Unlock(usize),
    ReadLock(usize),
    ReadUnlock(usize),
    WriteLock(usize),
    WriteUnlock(usize),
    Send(usize),
    Receive(usize),
    Load(usize, Ordering),
    Store(usize, Ordering),
    Modify(usize, Ordering),
    /// A compare-exchange, with its orderings for success and for failure.
    Exchange {
        atomic: usize,
        orders: [Ordering; 2],
        succeeds: bool,
    },
    Fence(Ordering),
}

#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub thread: Thread,
    pub op: Op,
}
