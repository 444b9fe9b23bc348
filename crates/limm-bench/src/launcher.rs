//! Whether a launcher has started this process as one of several.

/// The variables in which launchers give the number of ranks. `SLURM_NTASKS` is not among them,
/// since a batch script has it too, and so does a program that the script starts by itself.
const TOTALS: [&str; 4] =
    ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];

/// The same for the ranks on this node.
const ON_NODE: [&str; 3] =
    ["OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE"];

/// A start as one of several ranks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Launch {
    /// The variable that tells of it.
    pub variable: &'static str,
    /// The number of ranks. PMIx tells that only to MPI, so there it may also be one.
    pub ranks: Option<usize>,
    /// The ranks on this node, as far as that is known.
    pub on_node: usize,
}

impl Launch {
    /// `None` for a process that is alone.
    pub fn of_this_process() -> Option<Self> {
        Self::from_variables(|name| std::env::var(name).ok()?.trim().parse().ok())
    }

    fn from_variables(read: impl Fn(&str) -> Option<usize>) -> Option<Self> {
        let is_task = read("SLURM_STEP_ID").is_some() || read("SLURM_PROCID") > Some(0);
        let mut totals = TOTALS.into_iter().chain(is_task.then_some("SLURM_NTASKS"));
        let (variable, ranks) = match totals.find_map(|name| Some((name, read(name)?))) {
            Some((_, 0 | 1)) => return None,
            Some((variable, ranks)) => (variable, Some(ranks)),
            None => {
                (["PMIX_RANK", "PMI_RANK"].into_iter().find(|name| read(name).is_some())?, None)
            }
        };
        Some(Self { variable, ranks, on_node: ON_NODE.into_iter().find_map(read).unwrap_or(1) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ranks(variables: &[(&str, usize)]) -> Option<Option<usize>> {
        let read = |name: &str| Some(variables.iter().find(|set| set.0 == name)?.1);
        Launch::from_variables(read).map(|launch| launch.ranks)
    }

    #[test]
    fn a_task_of_srun_is_a_rank_and_a_batch_script_is_not() {
        let (allocation, first) = (("SLURM_NTASKS", 8), ("SLURM_PROCID", 0));
        assert_eq!(ranks(&[allocation, first]), None);
        assert_eq!(ranks(&[allocation, first, ("SLURM_STEP_ID", 0)]), Some(Some(8)));
        assert_eq!(ranks(&[allocation, ("SLURM_PROCID", 3)]), Some(Some(8)));
        assert_eq!(ranks(&[allocation, ("SLURM_STEP_NUM_TASKS", 1), ("PMIX_RANK", 0)]), None);
        assert_eq!(ranks(&[("SLURM_STEP_NUM_TASKS", 1), ("PMI_SIZE", 4)]), Some(Some(4)));
        assert_eq!(ranks(&[("PMIX_RANK", 0)]), Some(None));
    }
}
