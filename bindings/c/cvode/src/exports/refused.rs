//! What limm does not serve. Each name is still exported, or the call would reach the real
//! SUNDIALS with a pointer that is not its own.

use std::ffi::c_void;

use crate::flags::*;
use crate::memory::{Memory, enter};

const SENSITIVITIES: &str = "the sensitivities, adjoints and quadratures of CVODES";

export_alike! { CV_MEM_NULL; |memory| memory.refuse("projection (CVodeSetProjFn)");
    CVodeSetProjFn
}

export_alike! { CV_MEM_NULL; |memory| memory.refuse("a change of size (CVodeResizeHistory)");
    CVodeResizeHistory
}

export_alike! { CV_MEM_NULL;
    |_| Err(Failure::new(CV_PROJ_MEM_NULL, "there is no projection, since limm serves none"));
    CVodeGetNumProjEvals CVodeGetNumProjFails CVodeSetEpsProj CVodeSetMaxNumProjFails
    CVodeSetProjErrEst CVodeSetProjFailEta CVodeSetProjFrequency
}

export_alike! { CV_MEM_NULL;
    |_| Err(Failure::new(CV_ILL_INPUT, "limm has no nonlinear iteration, and so no correction"));
    CVodeComputeState
}

// These only switch off or free what was never on.
export_alike! { CV_MEM_NULL; |_| Ok(());
    CVodeAdjFree CVodeQuadFree CVodeQuadSensFree CVodeSensFree CVodeSensToggleOff
}

export_alike! { CV_MEM_NULL; |memory| memory.refuse(SENSITIVITIES);
    CVBBDPrecInitB CVBBDPrecReInitB CVBandPrecInitB CVDiagB CVDlsSetJacFnB CVDlsSetJacFnBS
    CVDlsSetLinearSolverB CVSpilsSetEpsLinB CVSpilsSetJacTimesB CVSpilsSetJacTimesBS
    CVSpilsSetLinearSolverB CVSpilsSetPreconditionerB CVSpilsSetPreconditionerBS CVodeAdjInit
    CVodeAdjReInit CVodeB CVodeComputeStateSens CVodeComputeStateSens1 CVodeCreateB CVodeF
    CVodeGetAdjCheckPointsInfo CVodeGetAdjCurrentCheckPoint CVodeGetAdjDataPointHermite
    CVodeGetAdjDataPointPolynomial CVodeGetAdjY CVodeGetB CVodeGetCurrentSensSolveIndex
    CVodeGetCurrentStateSens CVodeGetNonlinearSystemDataSens CVodeGetNumRhsEvalsSens
    CVodeGetNumStepSensSolveFails CVodeGetNumStepStgrSensSolveFails CVodeGetQuad CVodeGetQuadB
    CVodeGetQuadDky CVodeGetQuadErrWeights CVodeGetQuadNumErrTestFails CVodeGetQuadNumRhsEvals
    CVodeGetQuadSens CVodeGetQuadSens1 CVodeGetQuadSensDky CVodeGetQuadSensDky1
    CVodeGetQuadSensErrWeights CVodeGetQuadSensNumErrTestFails CVodeGetQuadSensNumRhsEvals
    CVodeGetQuadSensStats CVodeGetQuadStats CVodeGetSens CVodeGetSens1 CVodeGetSensDky
    CVodeGetSensDky1 CVodeGetSensErrWeights CVodeGetSensNonlinSolvStats CVodeGetSensNumErrTestFails
    CVodeGetSensNumLinSolvSetups CVodeGetSensNumNonlinSolvConvFails CVodeGetSensNumNonlinSolvIters
    CVodeGetSensNumRhsEvals CVodeGetSensStats CVodeGetStgrSensNonlinSolvStats
    CVodeGetStgrSensNumNonlinSolvConvFails CVodeGetStgrSensNumNonlinSolvIters CVodeGetUserDataB
    CVodeInitB CVodeInitBS CVodeQuadInit CVodeQuadInitB CVodeQuadInitBS CVodeQuadReInit
    CVodeQuadReInitB CVodeQuadSStolerances CVodeQuadSStolerancesB CVodeQuadSVtolerances
    CVodeQuadSVtolerancesB CVodeQuadSensEEtolerances CVodeQuadSensInit CVodeQuadSensReInit
    CVodeQuadSensSStolerances CVodeQuadSensSVtolerances CVodeReInitB CVodeSStolerancesB
    CVodeSVtolerancesB CVodeSensEEtolerances CVodeSensInit CVodeSensInit1 CVodeSensReInit
    CVodeSensSStolerances CVodeSensSVtolerances CVodeSetAdjNoSensi CVodeSetConstraintsB
    CVodeSetEpsLinB CVodeSetInitStepB CVodeSetJacFnB CVodeSetJacFnBS CVodeSetJacTimesB
    CVodeSetJacTimesBS CVodeSetJacTimesRhsFnB CVodeSetLSNormFactorB CVodeSetLinSysFnB
    CVodeSetLinSysFnBS CVodeSetLinearSolutionScalingB CVodeSetLinearSolverB CVodeSetMaxNumStepsB
    CVodeSetMaxOrdB CVodeSetMaxStepB CVodeSetMinStepB CVodeSetNonlinearSolverB
    CVodeSetNonlinearSolverSensSim CVodeSetNonlinearSolverSensStg CVodeSetNonlinearSolverSensStg1
    CVodeSetPreconditionerB CVodeSetPreconditionerBS CVodeSetQuadErrCon CVodeSetQuadErrConB
    CVodeSetQuadSensErrCon CVodeSetSensDQMethod CVodeSetSensErrCon CVodeSetSensMaxNonlinIters
    CVodeSetSensParams CVodeSetStabLimDetB CVodeSetUserDataB
}

#[unsafe(no_mangle)]
extern "C" fn CVodeGetAdjCVodeBmem(memory: Option<&Memory>) -> *mut c_void {
    let refuse = |memory: &Memory| memory.refuse(SENSITIVITIES).map(|()| CV_SUCCESS);
    enter("CVodeGetAdjCVodeBmem", CV_MEM_NULL, memory, refuse);
    std::ptr::null_mut()
}
