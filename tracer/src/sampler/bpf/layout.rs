//! The constants and layouts of `bpf/records.h`, and a check of our types against them.

#![allow(dead_code, non_upper_case_globals)]

include!("../../../bpf/layout.rs");

/// Fails the build unless a type has just the fields of a C structure from one up to another, at
/// the same places.
macro_rules! mirrors {
    ($ours:ident, $theirs:ident[$first:ident..$end:ident], $($field:ident)+) => {
        const _: fn($ours) = |$ours { $($field: _),+ }| {};
        const _: () = {
            use $crate::sampler::bpf::layout::$theirs as theirs;
            assert!(size_of::<$ours>() == theirs::$end - theirs::$first);
            $(assert!(std::mem::offset_of!($ours, $field) == theirs::$field - theirs::$first);)+
        };
    };
}
pub(super) use mirrors;
