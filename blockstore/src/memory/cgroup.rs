//! The default budget, from the memory that this process may use.

use std::path::Path;

/// The budget of a store whose settings give none.
pub fn default_budget_bytes() -> u64 {
    let machine = rustix::system::sysinfo();
    let machine_bytes = machine.totalram * u64::from(machine.mem_unit);
    let membership = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    match lowest_limit(Path::new("/sys/fs/cgroup"), &membership) {
        // The rest is for sockets, the heap and the page cache, which the limit also counts.
        Some(limit) if limit < machine_bytes => limit / 5 * 3,
        _ => machine_bytes / 4,
    }
}

/// The lowest memory limit of the process's cgroup and its ancestors. Any of them may hold the
/// limit, and a container sees its own cgroup as the root.
fn lowest_limit(mount: &Path, membership: &str) -> Option<u64> {
    let mut limits = Vec::new();
    for line in membership.lines() {
        let (root, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => (mount.to_owned(), "memory.max", group),
            [_, controllers, group] if controllers.split(',').any(|name| name == "memory") => {
                (mount.join("memory"), "memory.limit_in_bytes", group)
            }
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let text = std::fs::read_to_string(root.join(group).join(file));
            limits.extend(text.ok().and_then(|text| text.trim().parse::<u64>().ok()));
        }
    }
    limits.into_iter().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_of_any_ancestor_counts_in_both_versions() {
        let mount = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("pod/box/memory.max", "max\n"),
            ("pod/memory.max", "2000\n"),
            ("memory/memory.limit_in_bytes", "1000\n"),
        ] {
            let file = mount.path().join(file);
            std::fs::create_dir_all(file.parent().unwrap()).unwrap();
            std::fs::write(file, text).unwrap();
        }
        let limit = |membership| lowest_limit(mount.path(), membership);
        assert_eq!(limit("0::/pod/box\n"), Some(2000));
        assert_eq!(limit("5:cpu:/pod\n4:memory:/not/visible\n"), Some(1000));
        assert_eq!(limit("0::/\nnonsense\n"), None);
    }
}
