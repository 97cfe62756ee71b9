//! Which blocks of a function can run more than once.

use std::collections::HashMap;

use crate::llvm::Instruction;

/// For each block, whether it is on a cycle, or on a path from one cycle to another.
pub(super) fn blocks_in_loops(blocks: &[Vec<Instruction<'_>>]) -> Vec<bool> {
    let index_of: HashMap<_, _> =
        blocks.iter().enumerate().map(|(index, block)| (*block[0], index)).collect();
    let mut successors = vec![Vec::new(); blocks.len()];
    let mut predecessors = successors.clone();
    for (from, block) in blocks.iter().enumerate() {
        for to in block[block.len() - 1].successors().map(|first| index_of[&*first]) {
            successors[from].push(to);
            predecessors[to].push(from);
        }
    }
    let (after, before) =
        (follow_a_cycle(&successors, &predecessors), follow_a_cycle(&predecessors, &successors));
    after.into_iter().zip(before).map(|(after, before)| after && before).collect()
}

/// The nodes that a topological sort cannot place.
fn follow_a_cycle(successors: &[Vec<usize>], predecessors: &[Vec<usize>]) -> Vec<bool> {
    let mut waits_for: Vec<_> = predecessors.iter().map(Vec::len).collect();
    let mut ready: Vec<_> = (0..waits_for.len()).filter(|&node| waits_for[node] == 0).collect();
    while let Some(node) = ready.pop() {
        for &next in &successors[node] {
            waits_for[next] -= 1;
            ready.extend((waits_for[next] == 0).then_some(next));
        }
    }
    waits_for.into_iter().map(|count| count > 0).collect()
}
