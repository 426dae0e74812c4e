import solara
from pestabm.viz.session import Session


@solara.component
def PlanPage(session: Session) -> None:
    solara.Div()
