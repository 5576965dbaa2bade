//! What the need is made of. The parts add up to it.

use super::{Cause, Need, Subject};
use crate::profile::{Holder, Run, Window};
use pagetrail_formats::ObjectKind;

const MOST_CAUSES: usize = 10;

/// The parts of `need`, which `window` decided, largest first.
pub(super) fn causes(run: &Run, window: &Window, need: &Need) -> Vec<Cause> {
    let (traced, mut left) = (window.fullest.pinned.traced, need.bytes);
    let mut take = |bytes: u64| {
        let taken = bytes.min(left);
        left -= taken;
        taken
    };
    let unevictable = take(need.pinned_bytes);
    let mut causes = vec![
        other("[inodes and dentries]", take(need.names_bytes)),
        other("[dirty pages and read-ahead]", take(need.dirty_bytes)),
        other("[old data that it may yet use]", take(need.untouched_bytes)),
    ];
    let cache = take(u64::MAX);
    let holders = |is_wanted: &dyn Fn(&Holder) -> bool| -> Vec<_> {
        window.holders.iter().filter(|it| is_wanted(it)).collect()
    };
    if need.swap {
        causes.extend(shares(run, &holders(&|_| true), cache + unevictable));
    } else {
        let named = unevictable.min(traced.anon);
        causes.extend(shares(run, &holders(&|it| it.kind.is_swap_backed()), named));
        let locked = traced.locked_file.min(unevictable - named);
        causes.push(other(
            "[charged, and in no traced page]",
            unevictable - named - locked,
        ));
        causes.extend(shares(
            run,
            &holders(&|it| !it.kind.is_swap_backed()),
            cache + locked,
        ));
    }
    causes.retain(|cause| cause.bytes > need.bytes / 100);
    causes.sort_by_key(|cause| std::cmp::Reverse(cause.bytes));
    causes.truncate(MOST_CAUSES);
    let rest = need.bytes - causes.iter().map(|cause| cause.bytes).sum::<u64>();
    causes.extend((rest > 0).then(|| other("[everything else]", rest)));
    causes
}

/// What each of `holders` has of `bytes`. They may have wanted more, at different times.
fn shares(run: &Run, holders: &[&Holder], bytes: u64) -> Vec<Cause> {
    let wanted: u128 = holders
        .iter()
        .map(|it| u128::from(run.bytes(it.pages)))
        .sum();
    let cause = |holder: &&Holder| Cause {
        subject: Subject::new(holder.name.clone(), holder.kind, holder.objects),
        bytes: (u128::from(run.bytes(holder.pages)) * wanted.min(bytes.into()) / wanted.max(1))
            as u64,
    };
    holders.iter().map(cause).collect()
}

fn other(name: &str, bytes: u64) -> Cause {
    Cause {
        subject: Subject::new(name.into(), ObjectKind::Unknown, 0),
        bytes,
    }
}
