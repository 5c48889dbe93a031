//! The ways in which a find may lie among the clusters of a walk, the likeliest first.

use std::ops::Range;

use super::walk::Walk;

/// Runs of a walk's clusters, in the file's order. `None` for a candidate that was ruled out, which is charged as work
/// too.
pub type Guess = Option<Vec<Range<usize>>>;

/// With three pieces, the head ends at one of this many first breaks, and the tail starts at one of this many last.
const BREAKS_TRIED: usize = 4;

/// All guesses, in this order: the clusters in a row; a head and a tail that meet at breaks; those with a whole run
/// between them; and a head and a tail that meet anywhere else.
pub fn all<'a>(walk: &'a Walk) -> impl Iterator<Item = Guess> + 'a {
    let is_break = |place: usize| walk.breaks.binary_search(&place).is_ok();
    let breaks_in = |range: Range<usize>| {
        let from = walk.breaks.iter().skip(walk.breaks.partition_point(|&place| place < range.start));
        from.copied().take_while(move |&place| place < range.end)
    };
    let needed = walk.needed;
    let two = move |head: usize, gap: usize| vec![0..head, head + gap..needed + gap];
    let at_breaks = gaps(walk).flat_map(move |gap| {
        let heads = breaks_in(1..needed).map(move |head| is_break(head + gap).then(|| two(head, gap)));
        heads.chain([None])
    });
    let at_one_break = gaps(walk).flat_map(move |gap| {
        let heads = breaks_in(1..needed).chain(breaks_in(gap + 1..gap + needed).map(move |tail| tail - gap));
        heads.map(move |head| (is_break(head) != is_break(head + gap)).then(|| two(head, gap))).chain([None])
    });
    let anywhere = gaps(walk).flat_map(move |gap| {
        let heads = 1..needed.min(walk.len().saturating_sub(gap));
        heads.map(move |head| (!is_break(head) && !is_break(head + gap)).then(|| two(head, gap)))
    });
    let with_middle = walk.ends.iter().flatten().flat_map(move |&end| {
        let tails =
            walk.breaks.iter().take(walk.breaks.partition_point(|&place| place <= end)).rev().take(BREAKS_TRIED);
        let pairs = tails.flat_map(move |&tail| breaks_in(1..tail).take(BREAKS_TRIED).map(move |head| (head, tail)));
        pairs.flat_map(move |(head, tail)| {
            let between = needed.checked_sub(head + (end + 1 - tail)).filter(|&count| count > 0);
            let middles = breaks_in(head + 1..between.map_or(0, |_| tail)).map(move |middle| {
                let middle = middle..middle + between?;
                (middle.end < tail && is_break(middle.end)).then(|| vec![0..head, middle, tail..end + 1])
            });
            middles.chain([None])
        })
    });
    let in_a_row = Some(Vec::from_iter(std::iter::once(0..needed)));
    [in_a_row].into_iter().chain(at_breaks).chain(with_middle).chain(at_one_break).chain(anywhere)
}

/// How many of the walk's clusters may lie between a head and a tail.
fn gaps<'a>(walk: &'a Walk) -> Box<dyn Iterator<Item = usize> + 'a> {
    match &walk.ends {
        Some(ends) => Box::new(ends.iter().map(|end| end + 1 - walk.needed).filter(|&gap| gap > 0)),
        None => Box::new(1..walk.len()),
    }
}
