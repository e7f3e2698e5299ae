"""Stands in for `tlkcore` 2.5.1, as its reference describes it. It notes calls in calls.jsonl."""

import json
import os
from enum import Enum
from pathlib import Path
from types import SimpleNamespace

RetCode = Enum("RetCode", "OK ERROR NO_RESPONSE")
MODULE = {
    "element_spacing": [5400, 5400],
    "antenna_size": [32, 32],
    "freq_mhz": {"central": 28000, "min": 26000, "max": 30000, "step": 100},
}


def answer(*call, data=None):
    with open("calls.jsonl", "a") as file:
        print(json.dumps([os.getpid(), *call]), file=file)
    print("tlkcore logs to the console")
    if Path("unplugged").exists():
        return SimpleNamespace(RetCode=RetCode.NO_RESPONSE, RetMsg="timed out", RetData=None)
    return SimpleNamespace(RetCode=RetCode.OK, RetMsg=None, RetData=data)


class TLKCoreService:
    def initDev(self, sn, address="", dev_type=-1, is_custom_calibration=False):
        return answer("initDev", sn, address, dev_type)

    def DeInitDev(self, sn):
        return answer("DeInitDev", sn)

    def getRISModuleInfo(self, sn):
        return answer("getRISModuleInfo", sn, data={"1": MODULE, "3": MODULE})

    def setRISPattern(self, sn, module_pattern):
        assert all(type(number) is int for number in module_pattern)
        return answer("setRISPattern", sn, module_pattern)
