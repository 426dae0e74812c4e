import solara
from pestabm.viz.session import Session


@solara.component
def AnalysisPage(session: Session) -> None:
    solara.Div()
