//! What containers, pods and units are called, and which of them a user's words mean.
//!
//! The recorder matches against a machine and the analyzer against a trace, by these same rules.

use crate::Name;
use serde::Serialize;
use std::collections::BTreeSet;
use std::fmt;

/// A shorter word of hexadecimal digits, such as `db`, is more likely a mistyped name than an ID.
const SHORTEST_ID: usize = 4;
/// How many names an error lists.
const MOST_LISTED: usize = 8;
/// The likeness, from 0 to 1, from which a name may be a typing slip.
const NEAR: f64 = 0.6;
const UNIT_TYPES: [&str; 6] = [".service", ".scope", ".slice", ".socket", ".mount", ".swap"];
/// A trace's target starts with `cgroup`, which tells every release that it is not a command.
const TARGET_PREFIX: &str = "cgroup of ";
/// What goes between a container's name, which has no space, and its service.
const OF_SERVICE: &str = " of service ";

/// What manages a workload, and so how it is named.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum WorkloadKind {
    /// A cgroup that is none of the others, named by its path.
    #[default]
    Cgroup,
    /// A systemd unit: `db.service`, or `user@1000.service/db.service` under a user's own systemd.
    Unit,
    /// A container outside Kubernetes: `web`, or `alice/web` if it is rootless.
    Container,
    /// A Kubernetes pod, `NAMESPACE/NAME`, or one of its containers, `NAMESPACE/NAME/CONTAINER`.
    Pod,
}

impl WorkloadKind {
    /// The word for it, which is also the flag that selects one.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Cgroup => "cgroup",
            Self::Unit => "unit",
            Self::Container => "container",
            Self::Pod => "pod",
        }
    }

    /// The reverse of [`Self::as_str`].
    pub fn parse(word: &str) -> Option<Self> {
        let all = [Self::Cgroup, Self::Unit, Self::Container, Self::Pod];
        all.into_iter().find(|kind| kind.as_str() == word)
    }
}

/// A container, pod, unit or cgroup. Its kind and name outlast a restart, and its ID may not.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[non_exhaustive]
pub struct WorkloadName {
    /// What it is.
    pub kind: WorkloadKind,
    /// In the form that its kind describes.
    pub name: Name,
    /// A container's ID, or empty.
    pub id: Name,
    /// `PROJECT/SERVICE` for a container of Docker Compose, or empty.
    #[serde(skip_serializing_if = "Name::is_empty")]
    pub service: Name,
}

impl WorkloadName {
    /// How many digits a container's ID has.
    pub const ID_LENGTH: usize = 64;
    /// How many of them runtimes show.
    pub const SHORT_ID_LENGTH: usize = 12;

    /// The ending of a unit's name, such as `.service`, if units of that type have a cgroup.
    pub fn unit_type(name: &[u8]) -> Option<&'static str> {
        (UNIT_TYPES.into_iter()).find(|end| name.ends_with(end.as_bytes()))
    }

    /// One that is of no service.
    pub fn new(kind: WorkloadKind, name: impl Into<Name>, id: impl Into<Name>) -> Self {
        Self {
            kind,
            name: name.into(),
            id: id.into(),
            service: Name::default(),
        }
    }

    /// Whether both are runs of one workload.
    pub fn is_same(&self, other: &Self) -> bool {
        self.kind == other.kind && self.name == other.name
    }

    /// Whether `other` is a run of this workload, or a container of this pod.
    pub fn covers(&self, other: &Self) -> bool {
        self.is_same(other) || other.pod().is_some_and(|pod| self.is_same(&pod))
    }

    /// The pod that holds this container.
    pub fn pod(&self) -> Option<Self> {
        let parts: Vec<_> = self.parts().collect();
        (self.kind == WorkloadKind::Pod && parts.len() == 3)
            .then(|| Self::new(self.kind, Name(parts[..2].join(&b'/')), ""))
    }

    /// [`Header::target`](crate::Header::target) for a recording of this workload.
    pub fn to_target(&self) -> Name {
        let kind = format!("{TARGET_PREFIX}{} ", self.kind.as_str());
        let of = if self.service.is_empty() {
            ""
        } else {
            OF_SERVICE
        };
        Name(
            [
                kind.as_bytes(),
                &self.name.0,
                of.as_bytes(),
                &self.service.0,
            ]
            .concat(),
        )
    }

    /// The reverse of [`WorkloadName::to_target`].
    pub fn of_target(target: &[u8]) -> Option<Self> {
        let rest = target.strip_prefix(TARGET_PREFIX.as_bytes())?;
        let mut words = rest.splitn(2, |&byte| byte == b' ');
        let kind = WorkloadKind::parse(str::from_utf8(words.next()?).ok()?)?;
        let name = words.next()?;
        let parts = str::from_utf8(name)
            .ok()
            .and_then(|it| it.split_once(OF_SERVICE));
        // A rootless container's name is its user's to choose, and has a slash.
        Some(
            match parts.filter(|it| kind == WorkloadKind::Container && !it.0.contains('/')) {
                Some((name, service)) => Self {
                    service: service.into(),
                    ..Self::new(kind, name, "")
                },
                None => Self::new(kind, name, ""),
            },
        )
    }

    /// The flag that selects it, fit to be pasted into a shell.
    pub fn to_flag(&self) -> String {
        format!("--{} {}", self.kind.as_str(), self.name.to_shell_word())
    }

    fn parts(&self) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.name.as_bytes().split(|&byte| byte == b'/')
    }

    /// Without the pod or user that it belongs to.
    fn short(&self) -> &[u8] {
        self.parts().next_back().unwrap_or_default()
    }

    fn without_id(&self) -> Self {
        Self {
            id: Name::default(),
            ..self.clone()
        }
    }
}

impl fmt::Display for WorkloadName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind.as_str(), self.name)
    }
}

/// The value of `--container`, `--pod` or `--unit`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WorkloadQuery {
    kind: WorkloadKind,
    text: String,
}

impl WorkloadQuery {
    /// A name, or the start of an ID. The forms that `docker inspect` and `kubectl` print pass too.
    pub fn container(text: &str) -> Result<Self, String> {
        let bare = text.split_once("://").map_or(text, |(_, id)| id);
        let bare = bare.strip_prefix('/').unwrap_or(bare);
        Self::new(WorkloadKind::Container, bare, 1..=3)
            .ok_or_else(|| "give a container's name or ID".into())
    }

    /// `NAMESPACE/NAME` or `NAMESPACE/NAME/CONTAINER`.
    pub fn pod(text: &str) -> Result<Self, String> {
        Self::new(WorkloadKind::Pod, text, 2..=3).ok_or_else(|| {
            "write NAMESPACE/NAME or NAMESPACE/NAME/CONTAINER, like default/web-0".into()
        })
    }

    /// As for `systemctl`, a name without a type is a service's.
    pub fn unit(text: &str) -> Result<Self, String> {
        let mut query = Self::new(WorkloadKind::Unit, text, 1..=2)
            .ok_or("give a unit's name, like postgresql.service")?;
        if WorkloadName::unit_type(text.as_bytes()).is_none() {
            query.text += ".service";
        }
        Ok(query)
    }

    fn new(kind: WorkloadKind, text: &str, parts: std::ops::RangeInclusive<usize>) -> Option<Self> {
        let is_valid =
            parts.contains(&text.split('/').count()) && !text.split('/').any(str::is_empty);
        let text = text.to_owned();
        is_valid.then_some(Self { kind, text })
    }

    /// The kind of workload that is asked for.
    pub fn kind(&self) -> WorkloadKind {
        self.kind
    }

    /// The text that it was made from.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The one workload that is meant. It has an ID only if it was chosen by that.
    ///
    /// A whole name goes before a name without its pod or user, and that before an ID.
    pub fn find<'a>(
        &self,
        known: impl IntoIterator<Item = &'a WorkloadName>,
    ) -> Result<WorkloadName, WorkloadNotFound> {
        let known: Vec<_> = (known.into_iter())
            .flat_map(|one| one.pod().into_iter().chain([one.clone()]))
            .collect();
        let text = self.text.as_bytes();
        let eligible = || known.iter().filter(|one| self.can_mean(one));
        let named = |is_match: &dyn Fn(&WorkloadName) -> bool| -> BTreeSet<_> {
            let found = eligible().filter(|one| is_match(one));
            found.map(WorkloadName::without_id).collect()
        };
        let is_id = self.kind == WorkloadKind::Container && text.len() >= SHORTEST_ID;
        let by_id = eligible().filter(|one| is_id && one.id.as_bytes().starts_with(text));
        let rules = [
            named(&|one| one.name.as_bytes() == text),
            named(&|one| one.short() == text),
            by_id.cloned().collect(),
        ];
        let found = rules.into_iter().find(|found| !found.is_empty());
        let mut found = Vec::from_iter(found.unwrap_or_default());
        found.dedup_by(|a, b| a.is_same(b) && a.id == b.id);
        let (reason, others) = match found.len() {
            1 => return Ok(found.remove(0)),
            0 => match self.near(&known) {
                near if !near.is_empty() => (Reason::Near, near),
                _ => (Reason::Unlike, named(&|_| true).into_iter().collect()),
            },
            _ => (Reason::Ambiguous, found),
        };
        Err(WorkloadNotFound {
            query: self.clone(),
            reason,
            others,
        })
    }

    /// Those of any kind whose names are like this one, the nearest first.
    pub fn near<'a>(&self, known: impl IntoIterator<Item = &'a WorkloadName>) -> Vec<WorkloadName> {
        let unique = BTreeSet::from_iter(known.into_iter().map(WorkloadName::without_id));
        let mut scored: Vec<_> = (unique.into_iter())
            .map(|one| (self.likeness(&one), one))
            .filter(|(likeness, _)| *likeness >= NEAR)
            .collect();
        scored.sort_by(|a, b| b.0.total_cmp(&a.0));
        scored.into_iter().map(|(_, one)| one).collect()
    }

    fn can_mean(&self, one: &WorkloadName) -> bool {
        one.kind == self.kind || (self.kind == WorkloadKind::Container && one.pod().is_some())
    }

    /// A name that holds the words is near too, as `shop-web-1` is to `web`.
    fn likeness(&self, one: &WorkloadName) -> f64 {
        // Shared endings and namespaces would make all names alike, and long ones take long.
        let stem = |kind, name: &[u8]| {
            let name = String::from_utf8_lossy(&name[..name.len().min(256)]).to_lowercase();
            let bare = match kind {
                WorkloadKind::Unit => name.rsplit_once('.').map(|(stem, _)| stem),
                WorkloadKind::Pod => name.split_once('/').map(|(_, rest)| rest),
                _ => None,
            };
            bare.unwrap_or(&name).to_owned()
        };
        let wanted = stem(self.kind, self.text.as_bytes());
        let score = |name: String| {
            let likeness = strsim::normalized_damerau_levenshtein(&wanted, &name);
            let floor = if name.contains(&wanted) { NEAR } else { 0.0 };
            likeness.max(floor)
        };
        score(stem(one.kind, one.name.as_bytes())).max(score(stem(one.kind, one.short())))
    }
}

impl fmt::Display for WorkloadQuery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "--{} {}", self.kind.as_str(), Name::from(self.text()))
    }
}

/// No workload has the name, or several have. Its text lists those that may have been meant.
#[derive(Debug)]
pub struct WorkloadNotFound {
    query: WorkloadQuery,
    reason: Reason,
    others: Vec<WorkloadName>,
}

#[derive(Debug, PartialEq)]
enum Reason {
    Ambiguous,
    Near,
    Unlike,
}

impl WorkloadNotFound {
    /// Whether several workloads matched, as against none.
    pub fn is_ambiguous(&self) -> bool {
        self.reason == Reason::Ambiguous
    }
}

impl std::error::Error for WorkloadNotFound {}

impl fmt::Display for WorkloadNotFound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (query, kind) = (&self.query, self.query.kind.as_str());
        match self.reason {
            Reason::Ambiguous => write!(f, "{query} fits several; give one of these:"),
            Reason::Near => write!(f, "{query}: there is no such {kind}; these are near:"),
            Reason::Unlike if self.others.is_empty() => {
                write!(f, "{query}: there is no such {kind}, nor any other")
            }
            Reason::Unlike => write!(f, "{query}: there is no such {kind}; there are these:"),
        }?;
        for one in self.others.iter().take(MOST_LISTED) {
            match one.id.is_empty() {
                true => write!(f, "\n  {}", one.to_flag()),
                false => write!(
                    f,
                    "\n  --container {}  # {}",
                    one.id.to_shell_word(),
                    one.name
                ),
            }?;
        }
        match self.others.len().saturating_sub(MOST_LISTED) {
            0 => Ok(()),
            more => write!(f, "\n  and {more} more"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::WorkloadKind::*;
    use super::*;

    fn known() -> Vec<WorkloadName> {
        let all = [
            (Container, "web", "cafe01"),
            (Container, "web", "0ddba1"),
            (Container, "alice/web", "cafe02"),
            (Container, "alice/notes", "db1234"),
            (Container, "0ddb", "999999"),
            (Container, "shop-cache-1", "777777"),
            (Container, "evil'$(a)\x1b", "666666"),
            (Pod, "prod/api-0/app", "aaaa01"),
            (Pod, "prod/api-0/proxy", "aaaa02"),
            (Pod, "test/api-0/app", "bbbb01"),
            (Unit, "postgresql@15-main.service", ""),
            (Unit, "nginx.service", ""),
            (Unit, "user@7.service/sync.service", ""),
        ];
        (all.map(|(kind, name, id)| WorkloadName::new(kind, name, id))).into()
    }

    fn find(words: &str) -> String {
        let query = match words.split_once(' ').unwrap() {
            ("container", text) => WorkloadQuery::container(text),
            ("pod", text) => WorkloadQuery::pod(text),
            (_, text) => WorkloadQuery::unit(text),
        };
        match query.unwrap().find(&known()) {
            Ok(found) => format!("{found} {}", found.id).trim_end().into(),
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn whole_names_go_before_short_names_and_those_before_ids() {
        for (words, found) in [
            ("container web", "container web"),
            ("container /web", "container web"),
            ("container notes", "container alice/notes"),
            ("container 0ddb", "container 0ddb"),
            ("container 0ddba", "container web 0ddba1"),
            ("container proxy", "pod prod/api-0/proxy"),
            ("container cri-o://bbbb01", "pod test/api-0/app bbbb01"),
            ("pod prod/api-0", "pod prod/api-0"),
            ("pod test/api-0/app", "pod test/api-0/app"),
            ("unit nginx", "unit nginx.service"),
            ("unit sync.service", "unit user@7.service/sync.service"),
        ] {
            assert_eq!(find(words), found, "{words}");
        }
    }

    #[test]
    fn an_error_lists_what_may_have_been_meant() {
        for (words, ending) in [
            (
                "container wbe",
                "near:\n  --container alice/web\n  --container web",
            ),
            ("container cache", "near:\n  --container shop-cache-1"),
            ("container nginx", "near:\n  --unit nginx.service"),
            ("container evil", r"--container $'evil\'$(a)\x1b'"),
            ("container db", "near:\n  --container 0ddb"),
            (
                "unit postgres",
                "near:\n  --unit postgresql@15-main.service",
            ),
            ("unit zzz", "\n  --unit user@7.service/sync.service"),
            (
                "container app",
                "these:\n  --pod prod/api-0/app\n  --pod test/api-0/app",
            ),
            (
                "container cafe",
                "cafe02  # alice/web\n  --container cafe01  # web",
            ),
        ] {
            assert!(find(words).ends_with(ending), "{}", find(words));
        }
        assert!(
            find("pod default/api-0").contains("near:\n  --pod prod/api-0\n  --pod test/api-0\n")
        );
    }

    #[test]
    fn a_pod_covers_its_containers_and_nothing_else() {
        let covered = |kind, name| {
            let chosen = WorkloadName::new(kind, name, "");
            known().iter().filter(|one| chosen.covers(one)).count()
        };
        assert_eq!(covered(Pod, "prod/api-0"), 2);
        assert_eq!(covered(Pod, "prod/api"), 0);
        assert_eq!(covered(Container, "web"), 2);
        assert_eq!(covered(Container, "alice"), 0);
    }

    #[test]
    fn malformed_names_are_refused() {
        for text in ["", "web", "a/", "/a", "a//b", "a/b/c/d"] {
            assert!(WorkloadQuery::pod(text).is_err(), "{text}");
        }
        assert!(WorkloadQuery::container("").is_err() && WorkloadQuery::unit("").is_err());
    }

    #[test]
    fn a_target_reads_back() {
        for (name, service) in [("a b", ""), ("a", "b/c"), ("alice/a of service b/c", "")] {
            let mut name = WorkloadName::new(Container, name, "");
            name.service = service.into();
            assert_eq!(
                WorkloadName::of_target(name.to_target().as_bytes()),
                Some(name)
            );
        }
        assert_eq!(WorkloadName::of_target(b"cgroup /sys/fs/cgroup/a"), None);
    }
}
