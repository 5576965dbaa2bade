//! A setting of a guest's kernel, changed until it is dropped.

use super::{Skip, guest_only};

pub struct Setting(String, &'static str);

impl Setting {
    pub fn change(path: &str, value: &str, usual: &'static str) -> Result<Self, Skip> {
        guest_only(&format!("changing {path}"))?;
        std::fs::write(path, value).map_err(|_| Skip(format!("the kernel has no {path}")))?;
        Ok(Self(path.into(), usual))
    }
}

impl Drop for Setting {
    fn drop(&mut self) {
        let _ = std::fs::write(&self.0, self.1);
    }
}
