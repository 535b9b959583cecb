//! Work shared among scoped threads. No pool outlives a call, so `fork` finds nothing to break.

use std::ops::Range;
use std::sync::Mutex;
use std::thread;

/// Hands each of `pieces` to whichever of `workers` is free, one thread to a worker.
pub(crate) fn share<W: Send, P>(
    workers: &mut [W],
    pieces: impl Iterator<Item = P> + Send,
    work: impl Fn(&mut W, P) + Sync,
) {
    let most = pieces.size_hint().1.unwrap_or(usize::MAX);
    let queue = Mutex::new(pieces);
    let drain = |worker: &mut W| {
        // The lock is poisoned only while another thread's panic is on its way to the caller.
        while let Some(piece) = queue.lock().ok().and_then(|mut queue| queue.next()) {
            work(worker, piece);
        }
    };
    let Some((own, others)) = workers.split_first_mut() else {
        return;
    };
    thread::scope(|scope| {
        for worker in others.iter_mut().take(most.saturating_sub(1)) {
            // If the system refuses a thread, the others do its share.
            let _ = thread::Builder::new().spawn_scoped(scope, || drain(worker));
        }
        drain(own);
    });
}

/// Cuts `range` at every multiple of `step`.
pub(crate) fn cut(range: Range<u64>, step: u64) -> impl Iterator<Item = Range<u64>> + Send {
    let cells = if range.is_empty() { 0..0 } else { range.start / step..range.end.div_ceil(step) };
    cells.map(move |cell| range.start.max(cell * step)..range.end.min((cell + 1) * step))
}
