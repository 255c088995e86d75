"""Puts the tools into the Processing toolbox."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .program import SETTING
from .tools import Attribute, Emissions, Fit, Local, Predict, Scenario, Transport


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "rastersar"

    def name(self) -> str:
        return "rastersar"

    def icon(self) -> Any:
        return QIcon(str(Path(__file__).with_name("icon.svg")))

    def load(self) -> bool:
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        label = "Path of the rastersar program (empty for the one that wrote the plugin)"
        ProcessingConfig.addSetting(
            Setting(self.name(), SETTING, label, "", valuetype=Setting.STRING)
        )
        ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.removeSetting(SETTING)

    def loadAlgorithms(self) -> None:
        for tool in (Fit, Local, Predict, Scenario, Attribute, Emissions, Transport):
            self.addAlgorithm(tool())


class Plugin:
    provider: Any = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
