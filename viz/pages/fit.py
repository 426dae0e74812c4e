import solara
from pestabm.viz.session import Session


@solara.component
def FitPage(session: Session) -> None:
    solara.Div()
