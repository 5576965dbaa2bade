//! Replaces names and addresses by keyed stand-ins.

use super::Transform;
use super::code::CodeMarker;
use pagetrail_formats::{
    Activity, Block, Detail, Epoch, Header, Name, Object, ObjectId, ObjectKind, Region, Result,
    Source, Word, Workload, WorkloadKind, WorkloadName, setting,
};
use rustc_hash::FxHashMap;

/// What distributions install. `/usr/local`, `/opt` and `/etc` hold the site's own names.
const SYSTEM_FOLDERS: &[&str] = &[
    "/bin/",
    "/sbin/",
    "/lib/",
    "/lib32/",
    "/lib64/",
    "/usr/bin/",
    "/usr/sbin/",
    "/usr/lib/",
    "/usr/lib32/",
    "/usr/lib64/",
    "/usr/libexec/",
    "/usr/include/",
    "/usr/share/",
];
/// Regions that the recorder names, and that say nothing of the workload.
const PLAIN_REGIONS: &[&str] = &["heap", "stack", "thread stack", "anon", "hugetlb"];
const COPY_OF: &str = "copy of ";
/// Shifts are multiples of 2^18 pages, which keeps every cluster and huge page whole.
const ALIGNMENT_BITS: u32 = 18;
/// Shifts range over far more than an address space does, so a sum tells nothing of its parts.
const SHIFT_BITS: u32 = 44;
const STAND_IN_BYTES: usize = 6;

/// Replaces names and addresses by stand-ins, so that a trace can be shared.
pub struct Redact {
    key: Vec<u8>,
    keep_system_paths: bool,
    recording: u64,
    /// Pages to add to each object's page numbers.
    shifts: FxHashMap<ObjectId, u64>,
    code: CodeMarker,
    detail: Option<Detail>,
}

impl Redact {
    /// The same `key` gives the same stand-ins. `keep_system_paths` spares what a distribution installs.
    pub fn new(header: &Header, key: Vec<u8>, keep_system_paths: bool) -> Self {
        Self {
            key,
            keep_system_paths,
            recording: header.recording,
            shifts: FxHashMap::default(),
            code: CodeMarker::default(),
            detail: None,
        }
    }

    fn digest(&self, purpose: &str, parts: &[&[u8]]) -> [u8; 32] {
        let mut mac = hmac_sha256::HMAC::new(&self.key);
        mac.update(purpose);
        mac.update([0]);
        parts.iter().for_each(|part| mac.update(part));
        mac.finalize()
    }

    /// A secret number that belongs to this recording.
    fn number(&self, purpose: &str, of: u64) -> u64 {
        let digest = self.digest(purpose, &[&self.recording.to_le_bytes(), &of.to_le_bytes()]);
        u64::from_le_bytes(std::array::from_fn(|at| digest[at]))
    }

    fn stand_in(&self, purpose: &str, name: &[u8]) -> Name {
        if name.is_empty() {
            return Name::default();
        }
        format!("{purpose}-{}", hex(&self.digest(purpose, &[name]))).into()
    }

    fn path(&self, path: &[u8]) -> Name {
        let parts = || path.split(|&byte| byte == b'/');
        let is_system = SYSTEM_FOLDERS
            .iter()
            .any(|folder| path.starts_with(folder.as_bytes()));
        if self.keep_system_paths && is_system && parts().all(|part| part != b"..") {
            return path.into();
        }
        self.by_parts("path", path)
    }

    /// Each part's stand-in depends on all before it, so equal names in two folders differ.
    fn by_parts(&self, purpose: &str, path: &[u8]) -> Name {
        let mut chain = [0; 32];
        let stand_in = |part: &[u8]| {
            chain = self.digest(purpose, &[&chain, part]);
            if part.is_empty() {
                String::new()
            } else {
                hex(&chain)
            }
        };
        // Stand-ins are longer than most names, and a name has a limit.
        let parts = path.splitn(1000, |&byte| byte == b'/');
        parts.map(stand_in).collect::<Vec<_>>().join("/").into()
    }

    /// Private memory is named `PROGRAM [REGION]`.
    fn object_name(&self, object: &Object) -> Name {
        let name = object.name.as_bytes();
        let Some((program, region)) = Region::split(name).filter(|_| object.kind.is_private())
        else {
            return self.path(name);
        };
        let region = match region.strip_prefix(COPY_OF.as_bytes()) {
            Some(file) => format!("{COPY_OF}{}", self.path(file)).into(),
            None if PLAIN_REGIONS.iter().any(|plain| plain.as_bytes() == region) => region.into(),
            None if Region::named(region).is_some() => region.into(),
            None => self.stand_in(object.kind.as_str(), region),
        };
        format!("{} [{region}]", self.stand_in("program", program)).into()
    }

    fn shift(&self, object: ObjectId) -> u64 {
        (self.number("shift", object.0) >> (64 - SHIFT_BITS + ALIGNMENT_BITS)) << ALIGNMENT_BITS
    }

    fn redact(&mut self, epoch: &mut Epoch) {
        self.code.mark(epoch);
        for process in &mut epoch.processes {
            process.name = self.stand_in("program", process.name.as_bytes());
            process.command = self.stand_in("command", process.command.as_bytes());
        }
        for object in &mut epoch.objects {
            object.name = self.object_name(object);
            // A format that gives no kind may well have been made from addresses.
            let unsure = object.kind == ObjectKind::Unknown && object.size_pages.is_none();
            if object.kind.is_private() || unsure {
                self.shifts.insert(object.id, self.shift(object.id));
            }
        }
        self.shift_pages(&mut epoch.activity);
    }

    /// A pod keeps its containers and a unit its type, so that both can still be chosen.
    fn redact_workload(&self, workload: &mut Workload) {
        let WorkloadName {
            kind,
            name,
            id,
            service,
            ..
        } = &mut workload.name;
        let ending =
            WorkloadName::unit_type(name.as_bytes()).filter(|_| *kind == WorkloadKind::Unit);
        let stand_in = self.by_parts(kind.as_str(), name.as_bytes());
        *name = format!("{stand_in}{}", ending.unwrap_or_default()).into();
        *id = self.by_parts("id", id.as_bytes());
        *service = self.by_parts("service", service.as_bytes());
        let below = workload.placements.iter_mut().map(|it| &mut it.cgroup);
        for cgroup in below.chain([&mut workload.cgroup]) {
            *cgroup = self.by_parts(WorkloadKind::Cgroup.as_str(), cgroup.as_bytes());
        }
        self.shift_pages(&mut workload.activity);
    }

    fn shift_pages(&self, activities: &mut [Activity]) {
        for activity in activities {
            let Some(shift) = self.shifts.get(&activity.object) else {
                continue;
            };
            let moved = |word: &Word| Word {
                index: (word.index * 64).wrapping_add(*shift) / 64,
                bits: word.bits,
            };
            for set in activity.page_sets_mut() {
                *set = set.words().iter().map(moved).collect();
            }
        }
    }
}

fn hex(digest: &[u8; 32]) -> String {
    let bytes = digest[..STAND_IN_BYTES].iter();
    bytes.map(|byte| format!("{byte:02x}")).collect()
}

impl Transform for Redact {
    fn describe(&self, header: &mut Header) {
        // The kind of target stays, since advice depends on whether the workload was already running.
        let target = header.target.as_bytes();
        header.target = match ["pid ", "cgroup "]
            .iter()
            .find(|kind| target.starts_with(kind.as_bytes()))
        {
            Some(kind) => format!("{kind}{}", self.stand_in("target", target)).into(),
            None if target == b"system" => target.into(),
            None => self.stand_in("command", target),
        };
        header.host = self.stand_in("host", header.host.as_bytes());
        header.user = self.stand_in("user", header.user.as_bytes());
        header.recording = self.number("recording", 0);
        let kept = Name::from(setting::REDACTION_KEPT);
        if !self.keep_system_paths {
            header.settings.remove(&kept);
        } else if !header.redacted {
            header.settings.insert(kept, "system paths".into());
        }
        header.redacted = true;
    }

    fn next_block(&mut self, source: &mut dyn Source) -> Result<Option<Block>> {
        let mut block = source.next_block()?;
        match &mut block {
            Some(Block::Epoch(epoch)) => self.redact(epoch),
            Some(Block::References(string)) => {
                let shift = self.shift(ObjectId(0));
                (string.pages.iter_mut()).for_each(|page| *page = page.wrapping_add(shift));
            }
            None => {}
        }
        let mut detail = source.detail().cloned();
        (detail.iter_mut().flat_map(|it| &mut it.workloads)).for_each(|w| self.redact_workload(w));
        self.detail = detail;
        Ok(block)
    }

    fn detail<'a>(&'a self, _: &'a dyn Source) -> Option<&'a Detail> {
        self.detail.as_ref()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use pagetrail_formats::WorkloadQuery;

    #[test]
    fn a_unit_of_any_type_can_be_chosen_by_its_stand_in() {
        let redact = Redact::new(&Header::default(), b"key".to_vec(), false);
        for ending in ["service", "scope", "slice", "socket", "mount", "swap"] {
            let mut unit = Workload::default();
            unit.name = WorkloadName::new(WorkloadKind::Unit, format!("secret.{ending}"), "");
            redact.redact_workload(&mut unit);
            let stand_in = unit.name.name.to_string();
            assert!(!stand_in.contains("secret"), "{stand_in}");
            let query = WorkloadQuery::unit(&stand_in).unwrap();
            assert_eq!(query.find([&unit.name]).ok(), Some(unit.name), "{ending}");
        }
    }
}
